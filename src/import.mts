// One CommonJS build stands behind both entries, so `import` and `require` give the same classes.
import './require.js';

export type * from './index.js';
export {
  AccountDisabledError,
  BadCredentialsError,
  createLockout,
  failureHandler,
  LockoutError,
  memoryStore,
  publicSite,
  RateLimitedError,
  requireEnabled,
  StoreUnavailableError,
  Strategy,
  Strategy as default,
  trustDevice,
} from './index.js';
