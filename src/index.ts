// biome-ignore-all assist/source/organizeImports: the API snapshot lists these in this order.
export type { Note } from './sync/audit-log.js';
export {
  AccountDisabledError,
  BadCredentialsError,
  LockoutError,
  RateLimitedError,
  StoreUnavailableError,
} from './errors.js';
export { createLockout } from './lockout/create.js';
export type { Account, Accounts, Attempt, Lockout, LockoutEvents, LockoutOptions, Status } from './lockout/types.js';
export type { AccountRef, AddressStatus, AttemptOptions, FullLockout, LockoutSetup } from './lockout/types.js';
export type { AccountSource, SourceAccount } from './stores/accounts.js';
export { trustDevice } from './hosts/passport/session.js';
export type { Duration } from './options/duration.js';
export type { Page, Paging } from './options/paging.js';
export { type FailureHandlerOptions, failureHandler } from './hosts/passport/failure-handler.js';
export { requireEnabled } from './hosts/passport/session.js';
// `import Strategy from 'passport-lockout'`, as passport-local allows.
export { Strategy, Strategy as default } from './hosts/passport/strategy.js';
export type {
  IStrategyOptions,
  IStrategyOptionsWithRequest,
  IVerifyOptions,
  VerifyFunction,
  VerifyFunctionWithRequest,
} from './hosts/passport/types.js';
export type { Store } from './stores/contract.js';
export { memoryStore } from './stores/memory/index.js';
export { publicSite } from './lockout/public-site.js';
