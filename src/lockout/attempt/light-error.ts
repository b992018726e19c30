import { RateLimitedError } from '../../errors.js';

const template = new RateLimitedError();

function Light(this: Record<keyof RateLimitedError, unknown>, retryAfter: number): void {
  this.code = template.code;
  this.status = template.status;
  this.statusCode = template.statusCode;
  this.expose = template.expose;
  this.disabled = template.disabled;
  this.retryAfter = retryAfter;
}
Light.prototype = template;

/**
 * A `RateLimitedError` that skips the Error constructor, which even without a stack trace is a third of the cost of
 * a refusal. It has the same class and fields but is no native error, so it is for Passport's `info` and not to throw.
 */
export function lightRateLimitedError(retryAfter: number): RateLimitedError {
  return new (Light as unknown as new (retryAfter: number) => RateLimitedError)(retryAfter);
}
