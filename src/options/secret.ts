import { createHmac, timingSafeEqual } from 'node:crypto';

const SHORTEST = 16;
const PLACEHOLDER =
  /(change|replace)[\W_]?(me|this)(?![a-z])|your[\W_]?(\w+[\W_])?secret|keyboard cat|placeholder|better-auth-secret|undefined/i;

const isGuessable = (secret: string): boolean => PLACEHOLDER.test(secret) || new Set(secret).size < 6;
const isDoubtful = (secret: string): boolean => secret.length < 32 || /secret|password|example|\S \S/i.test(secret);

/** Signs with the first secret and accepts all of them, so that secrets can be rotated. */
export class Signer {
  /** Of the weakest secret, since each is accepted. It is a guess from how the secret looks. */
  strength!: 'guessable' | 'doubtful' | 'random';
  #secrets: readonly string[] = [];
  readonly #realm: string;

  /** `name` is the option's, for errors. Signatures of one `realm` are worthless in another. */
  constructor(name: string, secret: unknown, realm: string) {
    this.#realm = realm;
    this.replace(name, secret);
  }

  /** For a host that learns its secret only after the lockout was made. */
  replace(name: string, secret: unknown): void {
    const secrets: unknown[] = Array.isArray(secret) ? [...secret] : [secret];
    if (secrets.length === 0 || secrets.some((one) => typeof one !== 'string' || one.length < SHORTEST)) {
      // The value stays out of the message: it may be a real secret.
      throw new TypeError(
        `${name} must be a string of at least ${SHORTEST} characters, or a list of them. ` +
          'Make one with: openssl rand -base64 32',
      );
    }
    this.#secrets = secrets as string[];
    this.strength = this.#secrets.some(isGuessable)
      ? 'guessable'
      : this.#secrets.some(isDoubtful)
        ? 'doubtful'
        : 'random';
  }

  /** A base64url HMAC-SHA-256 of `parts`, cut to `bytes`. Begin `parts` with what the signature is for. */
  sign(parts: readonly string[], bytes = 32): string {
    return this.#mac(this.#secrets[0] as string, parts, bytes);
  }

  /** The same under every secret, the current one first. */
  signWithEach(parts: readonly string[], bytes = 32): string[] {
    return this.#secrets.map((secret) => this.#mac(secret, parts, bytes));
  }

  verify(signature: string, parts: readonly string[], bytes = 32): boolean {
    const given = Buffer.from(signature);
    const macs = this.signWithEach(parts, bytes).map((mac) => Buffer.from(mac));
    return macs.some((right) => right.length === given.length && timingSafeEqual(right, given));
  }

  #mac(secret: string, parts: readonly string[], bytes: number): string {
    const message = JSON.stringify([this.#realm, ...parts]);
    return createHmac('sha256', secret).update(message).digest().toString('base64url', 0, bytes);
  }
}
