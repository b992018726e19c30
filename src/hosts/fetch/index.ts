export type { UnlockLink } from '../../web/pages/options.js';
export { type FetchAdmin, type FetchAdminOptions, fetchAdmin } from './admin.js';
export type { FetchContext } from './exchange.js';
export { type FetchLockout, type FetchLockoutOptions, type FetchLogin, fetchLockout } from './guard.js';
