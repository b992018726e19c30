import { addCookie, readCookie } from '../http/cookies.js';
import type { HeaderSink } from '../http/response.js';
import type { Signer } from '../options/secret.js';

/** The cookie that a solved challenge earns: `1.<end>.<fields…>.<signature>`. The signature also covers the client. */
export class PassCookie {
  constructor(
    private readonly signer: Signer,
    private readonly name: string,
    private readonly now: () => number,
  ) {}

  issue(req: object, res: HeaderSink, client: string, passFor: number, fields: readonly string[] = []): void {
    const signed = [String(Math.floor(this.now() + passFor)), ...fields];
    const signature = this.signer.sign(['pass', '1', client, ...signed]);
    addCookie(req, res, this.name, ['1', ...signed, signature].join('.'), passFor);
  }

  /** The fields that it was issued with, if the request holds a valid one. */
  read(req: object, client: string): string[] | undefined {
    const value = readCookie(req, this.name);
    if (value === undefined) return undefined;
    const [version, until = '', ...fields] = value.split('.');
    const signature = fields.pop() ?? '';
    const current = version === '1' && Number(until) > this.now();
    return current && this.signer.verify(signature, ['pass', '1', client, until, ...fields]) ? fields : undefined;
  }

  clear(req: object, res: HeaderSink): void {
    addCookie(req, res, this.name, '', 0);
  }
}
