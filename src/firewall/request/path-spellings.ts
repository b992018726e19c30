import { posix } from 'node:path';
import { unescape as percentDecode } from 'node:querystring';
import { fold } from '../rules/pattern.js';

const ORDINARY = /^(?:\/[\w~-][\w.~-]*)*\/?$/;
const SLOW_PARSE = /[#\s]/;
const PLAIN_ABSOLUTE = /^https?:\/\/(?:[\w.-]+|\[[\da-f:.]+\])(?::\d+)?\/[\w.~!$&()*+,;=:@%/[\]-]*(?:\?|$)/i;

/**
 * Express hands a target with a fragment, a blank or an origin to the legacy `url.parse`, and again after each mount
 * path that it strips. That finds hosts within paths, and its escapes shift what is stripped, so any handler may be
 * reached. An origin is safe only before a path that it leaves as it is.
 */
function isUnreadable(target: string): boolean {
  return SLOW_PARSE.test(target) || !(target.startsWith('/') || target === '*' || PLAIN_ABSOLUTE.test(target));
}

/** The path of a request target as it was sent: no origin, query or fragment. */
export function pathOf(target: string): string {
  const local = target.startsWith('/') ? target : target.replace(/^[a-z][\w+.-]*:[/\\]{2}[^/\\?#]*/i, '');
  const end = local.search(/[?#]/);
  return (end < 0 ? local : local.slice(0, end)) || '/';
}

/** Routers, static file servers and URL parsers each read an odd path in their own way. These are all the ways. */
export class PathSpellings {
  /** What the request may be asking for. A pattern matches for certain only if it matches each of them. */
  readonly readings: readonly string[];
  /** Holds every spelling, for `Pattern.mayMatch`. */
  readonly folded: string;
  /** There is no telling where it leads, so every pattern may match, and none for certain. */
  readonly unreadable: boolean;
  readonly #others: readonly string[];
  #all: string[] | undefined;

  /** `path` is that of `target`. `rewritten` is the path that earlier middleware has put in its place, if any. */
  constructor(target: string, path: string, rewritten?: string) {
    const ordinary = rewritten === undefined && path.length < 2000 && ORDINARY.test(path);
    this.unreadable = !(ordinary && path === target) && target !== '' && isUnreadable(target);
    this.readings = ordinary ? [path] : readingsOf(path);
    this.#others = ordinary
      ? []
      : [...this.readings, ...(rewritten ? readingsOf(rewritten) : [])].map((one) => percentDecode(one));
    this.folded = ordinary ? `${path.toLowerCase()}/` : fold(this.all.join('\n'));
  }

  /** Every spelling that may reach the same handler, but for letter case. */
  get all(): readonly string[] {
    this.#all ??= [...new Set([...this.readings, ...this.#others].flatMap((path) => [path, toggleSlash(path)]))];
    return this.#all;
  }
}

function readingsOf(path: string): string[] {
  // Escapes of spaces and of letters beyond ASCII stay: they are the only way to send those.
  const unescaped = path.replace(/%(2[1-9a-f]|[3-6][\da-f]|7[\da-e])/gi, (escaped) => percentDecode(escaped));
  const slashed = path.replaceAll('\\', '/');
  const readings = [path, slashed, path.split(';')[0] as string, URL.parse(path, 'http://host')?.pathname ?? path];
  for (const one of [path, unescaped, unescaped.replaceAll('\\', '/')]) {
    readings.push(one, one.replace(/\/{2,}/g, '/'), posix.normalize(one));
  }
  return [...new Set(readings)];
}

function toggleSlash(path: string): string {
  if (path === '/') return path;
  return path.endsWith('/') ? path.slice(0, -1) : `${path}/`;
}
