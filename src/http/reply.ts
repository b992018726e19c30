import statuses from 'statuses';
import type { Cookie } from './cookies.js';

/** What the web layer adds to a response, also to one that the application goes on to write. */
export interface Additions {
  /** Each replaces the response's own, except `Vary`, which adds to it. */
  readonly headers?: Readonly<Record<string, string>> | undefined;
  readonly cookies?: readonly Cookie[] | undefined;
}

/** A response, for a host to send. */
export interface Reply extends Additions {
  readonly status: number;
  readonly body?: string;
  /** One of the application's own URLs, which its framework may understand in a way of its own. */
  readonly redirect?: string;
}

/** The members of an RFC 9457 body, but for `title`. Those that are `undefined` are left out. */
export type Problem = { status: number; code: string; detail: string } & Record<string, unknown>;

/** Control characters, and those that are invisible or reorder the text around them. */
export const UNSEEN = /(?!(?<=[^\p{ASCII}\p{C}])(?:\u200c|\u200d|\ufe0f))[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}\p{DI}]/gu;

export function withAdditions(reply: Reply, { headers, cookies = [] }: Additions): Reply {
  return { ...reply, headers: { ...reply.headers, ...headers }, cookies: [...(reply.cookies ?? []), ...cookies] };
}

/** No cache may keep it. */
export function textReply(status: number, body = '', type = 'text/plain'): Reply {
  const described = body
    ? { 'Content-Type': `${type}; charset=utf-8`, 'X-Content-Type-Options': 'nosniff' }
    : undefined;
  return { status, body, headers: { ...described, 'Cache-Control': 'no-store' } };
}

export function jsonReply(status: number, value: unknown, type = 'application/json'): Reply {
  return textReply(status, `${visibleJson(value)}\n`, type);
}

/** A front end on another origin may load it too. */
export function scriptReply(code: string): Reply {
  const headers = { 'Cache-Control': 'private, max-age=3600', 'Cross-Origin-Resource-Policy': 'cross-origin' };
  return withAdditions(textReply(200, code, 'text/javascript'), { headers });
}

export function problemReply(problem: Problem): Reply {
  return jsonReply(problem.status, { title: statusText(problem.status), ...problem }, 'application/problem+json');
}

export function redirectReply(url: string): Reply {
  return { status: 302, redirect: url, headers: { 'Cache-Control': 'no-store' } };
}

/** A URL as the `Location` header can hold it. */
export function locationOf(url: string): string {
  return url.toWellFormed().replace(/[^!-~]+/g, encodeURI);
}

export function statusText(status: number): string | undefined {
  return statuses.message[status];
}

/** JSON on one line that is safe to print: what cannot be seen becomes an escape, which parses back to the same text. */
export function visibleJson(value: unknown): string {
  const escaped = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(value).replace(UNSEEN, (one) => one.split('').map(escaped).join(''));
}
