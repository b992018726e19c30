import { parse, serialize } from 'cookie';
import { type Exchange, headerOf } from './exchange.js';

/** `maxAge` is in milliseconds, and 0 deletes the cookie. */
export type Cookie = Readonly<{ name: string; value: string; maxAge: number; domain?: string | undefined }>;

export function readCookie(exchange: Exchange, name: string): string | undefined {
  const header = headerOf(exchange, 'cookie');
  return header?.includes(name) ? parse(header)[name] : undefined;
}

/** A browser sends one name several times if it was set for several domains or paths. */
export function readEveryCookie(exchange: Exchange, name: string): string[] {
  const header = headerOf(exchange, 'cookie');
  return header?.includes(name) ? header.split(';').flatMap((pair) => parse(pair)[name] ?? []) : [];
}

/** What deletes those of these cookies that the client has. */
export function clearCookies(exchange: Exchange, ...names: string[]): Cookie[] {
  return names
    .filter((name) => readCookie(exchange, name) !== undefined)
    .map((name) => ({ name, value: '', maxAge: 0 }));
}

/** As `Set-Cookie` has it. Every cookie is for the whole site, HttpOnly and SameSite, and Secure on HTTPS. */
export function formatCookie({ secure }: Exchange, { name, value, maxAge, domain }: Cookie): string {
  return serialize(name, value, {
    path: '/',
    domain,
    maxAge: Math.ceil(maxAge / 1000),
    httpOnly: true,
    sameSite: 'lax',
    // Browsers drop a cookie of such a name that lacks it.
    secure: secure || /^__(Host|Secure)-/i.test(name),
  });
}
