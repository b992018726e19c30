import type { ServerResponse } from 'node:http';
import { addCookie, readCookie } from '../../http/cookies.js';
import type { Signer } from '../../options/secret.js';
import type { Request, RequestFacts } from '../request/facts.js';

/** The cookie that a solved challenge earns: `1.<end>.<signature>`, where the signature also covers the address. */
export class PassCookie {
  readonly #name: string;

  constructor(
    private readonly signer: Signer,
    namespace: string,
  ) {
    this.#name = `passport-lockout.pass.${namespace}`;
  }

  issue({ key, req, res }: RequestFacts, now: number, passFor: number): void {
    const until = String(Math.floor(now + passFor));
    const value = `1.${until}.${this.signer.sign(['pass', '1', key, until])}`;
    addCookie(req as Request, res as ServerResponse, this.#name, value, passFor);
  }

  isHeld(facts: RequestFacts, now: number): boolean {
    const value = readCookie(facts.req as Request, this.#name);
    if (value === undefined) return false;
    const [, until = '', signature = ''] = /^1\.(\d+)\.([\w-]+)$/.exec(value) ?? [];
    return Number(until) > now && this.signer.verify(signature, ['pass', '1', facts.key, until]);
  }
}
