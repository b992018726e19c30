import { randomBytes } from 'node:crypto';

/** Short ids that no other process makes, for leases and disables. */
export class IdGenerator {
  /** Begins each of them. */
  readonly prefix = randomBytes(6).toString('base64url');
  #count = 0;

  next(): string {
    return this.prefix + (this.#count++).toString(36);
  }
}
