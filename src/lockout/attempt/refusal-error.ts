import { RateLimitedError } from '../../errors.js';

type Kind = 'locked' | 'capped' | 'challenge';
type Fields = Record<keyof RateLimitedError, unknown>;

const LOCKED = new RateLimitedError();
const CAPPED = new RateLimitedError({ capped: true });
const CHALLENGE = new RateLimitedError({ challenge: true });

function LightError(this: Fields, template: RateLimitedError, retryAfter: number | undefined): void {
  if (template !== LOCKED) this.message = template.message;
  this.code = template.code;
  this.status = template.status;
  this.statusCode = template.statusCode;
  this.expose = template.expose;
  this.disabled = template.disabled;
  if (retryAfter !== undefined) this.retryAfter = retryAfter;
  if (template === CAPPED) this.capped = true;
  if (template === CHALLENGE) this.challenge = true;
}
LightError.prototype = LOCKED;

/**
 * `light` skips the Error constructor, which even without a stack trace is a third of the cost of a refusal. The
 * result has the same class and fields but is no native error, so it is for Passport's `info` and not to throw.
 */
export function rateLimitedError(kind: Kind, retryAfter: number | undefined, light: boolean): RateLimitedError {
  if (!light) return new RateLimitedError({ retryAfter, capped: kind === 'capped', challenge: kind === 'challenge' });
  const template = kind === 'locked' ? LOCKED : kind === 'capped' ? CAPPED : CHALLENGE;
  return new (LightError as unknown as new (...args: Parameters<typeof LightError>) => RateLimitedError)(
    template,
    retryAfter,
  );
}
