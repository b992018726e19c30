import { parse, serialize } from 'cookie';
import { type Exchange, headerOf } from './exchange.js';

/** `maxAge` is in milliseconds, and 0 deletes the cookie. */
export type Cookie = { readonly name: string; readonly value: string; readonly maxAge: number };

export function readCookie(exchange: Exchange, name: string): string | undefined {
  const header = headerOf(exchange, 'cookie');
  return header?.includes(name) ? parse(header)[name] : undefined;
}

/** As `Set-Cookie` has it. Every cookie is for the whole site, HttpOnly and SameSite, and Secure on HTTPS. */
export function formatCookie({ secure }: Exchange, { name, value, maxAge }: Cookie): string {
  return serialize(name, value, {
    path: '/',
    maxAge: Math.ceil(maxAge / 1000),
    httpOnly: true,
    sameSite: 'lax',
    secure,
  });
}
