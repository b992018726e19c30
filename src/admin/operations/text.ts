import { stripVTControlCharacters } from 'node:util';
import { UNSEEN } from '../../http/reply.js';
import type { Status } from '../../lockout/types.js';
import { describeDuration } from '../../options/duration.js';

/** Spells out, as `<U+001B>`, the characters that would hide, break or reorder text in a page or a terminal. */
export function visible(text: string): string {
  return text.replace(UNSEEN, (one) => `<U+${one.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')}>`);
}

/** Quotes a name that would otherwise not be seen whole. */
export function nameInWords(name: string): string {
  return name === '' || name !== name.trim() ? `"${visible(name)}"` : visible(name);
}

export function timeInWords(time: Date): string {
  return time.toISOString().replace(/T(.{8}).*/, ' $1 UTC');
}

export function formatNumber(count: number): string {
  return count.toLocaleString('en-US');
}

export function counted(count: number, one: string, many = `${one}s`): string {
  return `${formatNumber(count)} ${count === 1 ? one : many}`;
}

/** Why a name is in its state. */
export function causeInWords({ state, cause, remaining, capped, paused, until }: Omit<Status, 'username'>): string {
  if (state === 'open') return `${counted(remaining, 'try', 'tries')} left`;
  if (cause === 'admin') return 'by an administrator';
  if (state === 'locked' && capped) return 'to strangers, who have reached the cap';
  return paused && until && +until === +paused.until ? 'as its checks keep throwing' : 'after too many failures';
}

export function pauseInWords({ until, address }: Required<Status>['paused']): string {
  const client = address === 'malformed' ? 'passwords that are not text' : address && `the address ${visible(address)}`;
  return `Checks keep throwing errors, so logins are paused for ${client ?? 'everybody'} until ${timeInWords(until)}.`;
}

export function timeLeftInWords(until: Date, now: number): string {
  return `${describeDuration(+until - now)} left`;
}

/** Who made a ban and why, to follow the words that name it. */
export function noteInWords({ by, reason }: { by?: string; reason?: string }): string {
  return `${by ? `, by ${visible(by)}` : ''}${reason ? ` (“${visible(reason)}”)` : ''}`;
}

export function endInWords(until: Date | undefined): string {
  return until ? `until ${timeInWords(until)}` : 'with no end';
}

/**
 * Messages name the API's options, as in `use "force"`. This puts a form's or the command's own words in their place.
 * What a person typed is quoted too, so only the places where our sentences name an option are looked at.
 */
export function reword(message: string, words: Readonly<Record<string, string>>): string {
  const option = /(?<=^|\. |\b(?:use|with|which|give|set|in|as|Use|Give|Set) )"(\w+)"/g;
  return message.replace(option, (quoted, name: string) => (Object.hasOwn(words, name) ? `${words[name]}` : quoted));
}

/** Prisma puts the call, and often its file and a frame of code whose last line has an arrow, before the cause. */
const PRISMA_PREAMBLE = /^\s*Invalid `[^`]*` invocation(?::| in\n.*(?:[\s\S]*\n→.*)?)/;

/** On one line. A refused connection may have a code but no message. */
export function reasonOf(error: unknown): string {
  const { message, code } = (error ?? {}) as { message?: unknown; code?: unknown };
  const text = stripVTControlCharacters(String(message ?? '')).replace(PRISMA_PREAMBLE, '');
  return String(text.trim() || code || message || error)
    .trim()
    .replace(/\s*\n\s*/g, ' ');
}
