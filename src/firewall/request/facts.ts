import { hash } from 'node:crypto';
import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { unescape as percentDecode } from 'node:querystring';
import type { BlockMap } from '../../address/block-map.js';
import { formatIp, type Ip } from '../../address/ip.js';
import { blockOf, formatBlock, withoutNat64 } from '../../address/range.js';
import { PathSpellings, pathOf } from './path-spellings.js';

/** A node:http request, with what frameworks and their middleware may have added. */
export type Request = IncomingMessage & {
  ip?: unknown;
  originalUrl?: string;
  baseUrl?: string;
  sessionID?: unknown;
  body?: unknown;
  upgrade?: boolean;
};

export const SESSION = 'session:';

/** What rules file an address under: itself, or its prefix for IPv6. */
export function clientKey(ip: Ip, ipv6Prefix: number): string {
  return typeof ip === 'number' ? formatIp(ip) : formatBlock(blockOf(ip, ipv6Prefix));
}

/** What the rules ask about one request, each part worked out once and only when asked. Without `req`, a socket. */
export class RequestFacts {
  /** Absent where there is none, as on a Unix socket. */
  readonly ip: Ip | undefined;
  /** The IPv6 address that a NAT64 gateway gave this IPv4 client. Bans and conditions that name it apply too. */
  readonly nat64: Ip | undefined;
  /** The whole request target, wherever the firewall is mounted. */
  readonly target: string;
  readonly method: string;
  readonly headers: IncomingHttpHeaders;
  /** Results of DNS lookups and of the user's conditions, kept for when the decision is taken up again. */
  answers: Map<unknown, unknown> | undefined;
  /** Whether it holds a valid pass, once that is known. */
  passed: boolean | undefined;
  #key: string | undefined;
  #path: string | undefined;
  #spellings: PathSpellings | undefined;
  #query: URLSearchParams | undefined;
  #session: string | undefined;

  constructor(
    address: Ip | undefined,
    private readonly ipv6Prefix: number,
    readonly req?: Request,
    readonly res?: ServerResponse,
  ) {
    this.ip = address === undefined ? undefined : withoutNat64(address);
    this.nat64 = address === this.ip ? undefined : address;
    this.target = req?.originalUrl ?? req?.url ?? '';
    this.method = req?.method ?? '';
    this.headers = req?.headers ?? {};
  }

  /** What bans and counts by address are filed under; empty without an address. */
  get key(): string {
    this.#key ??= this.ip === undefined ? '' : clientKey(this.ip, this.ipv6Prefix);
    return this.#key;
  }

  /** The highest number that `blocks` has for the client's address, or 0. */
  highestIn(blocks: BlockMap): number {
    const highest = this.ip === undefined ? 0 : blocks.highest(this.ip);
    return this.nat64 === undefined ? highest : Math.max(highest, blocks.highest(this.nat64));
  }

  /** What an earlier release filed all the clients of a NAT64 gateway under. */
  get nat64Key(): string | undefined {
    return this.nat64 === undefined ? undefined : clientKey(this.nat64, this.ipv6Prefix);
  }

  get path(): string {
    this.#path ??= pathOf(this.target);
    return this.#path;
  }

  get spellings(): PathSpellings {
    if (this.#spellings) return this.#spellings;
    const url = this.req?.url ?? '';
    const routed = url === this.target ? this.path : (this.req?.baseUrl ?? '') + pathOf(url);
    this.#spellings = new PathSpellings(this.target, this.path, routed === this.path ? undefined : routed);
    return this.#spellings;
  }

  get query(): URLSearchParams {
    this.#query ??= new URLSearchParams(/\?[^#]*/.exec(this.target)?.[0]);
    return this.#query;
  }

  /** What bans and counts by session are filed under; empty unless the session is established. */
  get session(): string {
    if (this.#session !== undefined) return this.#session;
    const id = this.req?.sessionID;
    // express-session makes up a fresh id for a request without a live session, and no cookie can hold that one.
    const sent = typeof id === 'string' && percentDecode(this.headers.cookie ?? '').includes(`s:${id}.`);
    this.#session = sent ? SESSION + hash('sha256', id).slice(0, 32) : '';
    return this.#session;
  }

  /** `name` is in lower case. */
  header(name: string): string[] | undefined {
    // HTTP/2 sends the host as :authority, which routers prefer to a Host header.
    const merged = (name === 'host' && this.headers[':authority']) || this.headers[name];
    if (merged === undefined) return undefined;
    const values = typeof merged === 'string' ? [merged] : [merged].flat().map(String);
    // Node joins some repeated headers, and keeps only the first of others.
    const raw = this.req?.rawHeaders;
    for (let index = 0; raw && index < raw.length; index += 2) {
      const value = raw[index + 1] as string;
      if (raw[index]?.length === name.length && value !== merged && raw[index]?.toLowerCase() === name) {
        values.push(value);
      }
    }
    return values;
  }
}
