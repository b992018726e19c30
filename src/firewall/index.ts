// biome-ignore-all assist/source/organizeImports: the API snapshot lists these in this order.
export { type AltchaOptions, altcha } from '../challenge/altcha.js';
export { type SiteverifyOptions, siteverify } from '../challenge/siteverify.js';
export type { ChallengeProvider } from '../challenge/provider.js';
export type { Condition, FirewallConfig, RuleConfig } from './types.js';
export { createFirewall } from './create.js';
export type { Ban, BanStatus, Firewall, FirewallEvents, FirewallOptions, FirewallStats, NamedList } from './types.js';
