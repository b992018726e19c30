import { randomBytes } from 'node:crypto';
import { RecencyMap } from '../../stores/memory/recency.js';
import type { Proof, Target } from '../budgets/budget.js';
import { digest } from '../names.js';
import { type ParsedAttempt, secretsOf } from './parse.js';

/** A login that was right while attempts up to number `lastWaiting` were waiting for slots. */
type Proven = Proof & { readonly lastWaiting: number };

const MOST = 1000;

/**
 * Lets attempts that are waiting do without a slot, once one that is the same in every way has proved right. They
 * cannot be a guess that is new, and a client that sends its password with each request would else go one at a time.
 */
export class ProvenLogins {
  #proofs = new RecencyMap<Proven>();
  readonly #salt = randomBytes(16).toString('base64');
  #arrivals = 0;
  #waiting = 0;
  #lastWaiting = 0;

  /** Gives the attempt's number. Call `leave` when it waits no longer. */
  enter(): number {
    this.#waiting++;
    return ++this.#arrivals;
  }

  leave(): void {
    // The fingerprints are hashes of right passwords, so they go as soon as nobody can use them.
    if (--this.#waiting === 0 && this.#proofs.size > 0) this.#proofs = new RecencyMap();
  }

  find(attempt: ParsedAttempt, number: number): Proof | undefined {
    const proof = number <= this.#lastWaiting ? this.#proofs.get(this.#fingerprint(attempt) ?? '') : undefined;
    return proof && number <= proof.lastWaiting ? proof : undefined;
  }

  add(attempt: ParsedAttempt, target: Target, device: string | undefined): void {
    const fingerprint = this.#waiting > 0 && this.#fingerprint(attempt);
    if (!fingerprint) return;
    this.#lastWaiting = this.#arrivals;
    this.#proofs.set(fingerprint, { is: 'proven', target, device, lastWaiting: this.#arrivals });
    this.#proofs.trim(MOST);
  }

  revoke(attempt: ParsedAttempt): void {
    this.#proofs.delete(this.#fingerprint(attempt) ?? '');
  }

  #fingerprint(attempt: ParsedAttempt): string | undefined {
    const secrets = secretsOf(attempt);
    const { typed, scope, ip, tokens } = attempt;
    return secrets && digest(JSON.stringify([this.#salt, typed, scope, ip, tokens.map(({ id }) => id), secrets]));
  }
}
