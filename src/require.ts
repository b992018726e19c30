import * as api from './index.js';

// As with passport-local, the module is the Strategy constructor, with the exports on it.
const { default: _default, ...named } = api;
const entry = Object.assign(api.Strategy, named);
type entry = api.Strategy;

declare namespace entry {
  export type Account = api.Account;
  export type AccountDisabledError = api.AccountDisabledError;
  export type AccountRef = api.AccountRef;
  export type Accounts = api.Accounts;
  export type AccountSource = api.AccountSource;
  export type AddressStatus = api.AddressStatus;
  export type Attempt = api.Attempt;
  export type AttemptOptions = api.AttemptOptions;
  export type BadCredentialsError = api.BadCredentialsError;
  export type Duration = api.Duration;
  export type FailureHandlerOptions = api.FailureHandlerOptions;
  export type FullLockout = api.FullLockout;
  export type IStrategyOptions = api.IStrategyOptions;
  export type IStrategyOptionsWithRequest = api.IStrategyOptionsWithRequest;
  export type IVerifyOptions = api.IVerifyOptions;
  export type Lockout = api.Lockout;
  export type LockoutError = api.LockoutError;
  export type LockoutEvents = api.LockoutEvents;
  export type LockoutOptions = api.LockoutOptions;
  export type LockoutSetup = api.LockoutSetup;
  export type Note = api.Note;
  export type Page<T> = api.Page<T>;
  export type Paging = api.Paging;
  export type RateLimitedError = api.RateLimitedError;
  export type SourceAccount = api.SourceAccount;
  export type Status = api.Status;
  export type Store = api.Store;
  export type StoreUnavailableError = api.StoreUnavailableError;
  export type Strategy = api.Strategy;
  export type VerifyFunction = api.VerifyFunction;
  export type VerifyFunctionWithRequest = api.VerifyFunctionWithRequest;
}

export = entry;
