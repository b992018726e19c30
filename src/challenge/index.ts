export { type AltchaOptions, altcha } from './altcha.js';
export type { ChallengeProvider } from './provider.js';
export { type SiteverifyOptions, siteverify } from './siteverify.js';
