export { type AltchaOptions, altcha } from '../challenge/altcha.js';
export type { ChallengeProvider } from '../challenge/provider.js';
export { type SiteverifyOptions, siteverify } from '../challenge/siteverify.js';
export { createFirewall } from './create.js';
export type { Condition, FirewallConfig, RuleConfig } from './rules/config/types.js';
export type { Ban, BanStatus, Firewall, FirewallEvents, FirewallOptions, FirewallStats } from './types.js';
