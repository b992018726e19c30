import { RateLimitedError } from '../../errors.js';

type Details = { capped?: true; challenge?: true };
type LightConstructor = new (retryAfter: number | undefined) => RateLimitedError;

const KINDS = { locked: kindOf({}), capped: kindOf({ capped: true }), challenge: kindOf({ challenge: true }) };

/**
 * `light` skips the Error constructor, which even without a stack trace is a third of the cost of a refusal. The
 * result has the same class and fields but is no native error, so it is for Passport's `info` and not to throw.
 */
export function rateLimitedError(
  kind: keyof typeof KINDS,
  retryAfter: number | undefined,
  light: boolean,
): RateLimitedError {
  const { details, Light } = KINDS[kind];
  return light ? new Light(retryAfter) : new RateLimitedError({ ...details, retryAfter });
}

function kindOf(details: Details): { details: Details; Light: LightConstructor } {
  const template = new RateLimitedError(details);
  function Light(this: Record<keyof RateLimitedError, unknown>, retryAfter: number | undefined): void {
    this.code = template.code;
    this.status = template.status;
    this.statusCode = template.statusCode;
    this.expose = template.expose;
    this.disabled = template.disabled;
    if (retryAfter !== undefined) this.retryAfter = retryAfter;
    if (details.capped) this.capped = true;
    if (details.challenge) this.challenge = true;
  }
  Light.prototype = template;
  return { details, Light: Light as unknown as LightConstructor };
}
