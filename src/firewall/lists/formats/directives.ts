import { show } from '../../../options/check.js';
import { type ListLine, lineOf } from './line.js';

const wordsOf = (text: string): string[] => text.split(/[\s,]+/).filter((word) => word !== '');
const withoutAll = (entries: string[]): string[] => entries.filter((entry) => !/^all$/i.test(entry));

/** A line of an nginx, Apache, hosts.deny or ipset file, or `undefined` if it is none of those. */
export function readDirective(line: string): ListLine | undefined {
  const text = (line.split('#', 1)[0] as string).trim();
  return readApache(text) ?? readNginx(text) ?? readIpset(text) ?? readHostsDeny(text);
}

function readApache(text: string): ListLine | undefined {
  if (/^(<\/?RequireAll>|Require\s+all\s+granted|Order\s+(allow|deny),\s*(allow|deny))$/i.test(text)) {
    return { format: 'apache', banned: [] };
  }
  if (/^<RequireNone>/i.test(text)) throw new Error('<RequireNone> turns its lines round. Write "Require not ip".');
  const [, denies, allows, rest = ''] =
    /^(?:(Require\s+not\s+ip|Deny\s+from)|(Require\s+ip|Allow\s+from))\s(.*)/is.exec(text) ?? [];
  if (denies) return lineOf('apache', wordsOf(rest), false);
  return allows ? lineOf('apache', withoutAll(wordsOf(rest)), true) : undefined;
}

function readNginx(text: string): ListLine | undefined {
  if (!/^(deny|allow)\s/i.test(text)) return undefined;
  const entries = { deny: [] as string[], allow: [] as string[] };
  for (const statement of text.split(';').filter((one) => one.trim() !== '')) {
    const [, verb, entry] = /^(deny|allow)\s+(\S+)$/i.exec(statement.trim()) ?? [];
    if (!verb || !entry) throw new Error(`${show(statement.trim())} is not "deny" or "allow" with one address.`);
    entries[verb.toLowerCase() as keyof typeof entries].push(entry);
  }
  return { format: 'nginx', banned: entries.deny, allowed: withoutAll(entries.allow) };
}

function readIpset(text: string): ListLine | undefined {
  if (/^create\s+\S+\s+(hash|bitmap):|^flush\s+\S+$/.test(text)) return { format: 'ipset', banned: [] };
  const [, set = '', entry, options = ''] = /^(?:ipset\s+)?add\s+(\S+)\s+(\S+)(.*)/s.exec(text) ?? [];
  if (!entry) return undefined;
  const excepted = /\snomatch\b/.test(options.replace(/"[^"]*"/g, ''));
  return lineOf('ipset', [entry], excepted || /allow|whitelist|trusted/i.test(set));
}

/** Only for `ALL` and names like a daemon's, since any label may stand before a colon. */
function readHostsDeny(text: string): ListLine | undefined {
  const [, rest] = /^(?:ALL|[a-z.]{2,20}(?<!e)d)\s*:(?!:)(.*)/s.exec(text) ?? [];
  if (rest === undefined) return undefined;
  // The colons of an IPv6 address are in brackets.
  const clients = /^(?:\[[^\]]{0,60}\]|[^:]){0,10000}/.exec(rest)?.[0] ?? '';
  const options = rest.slice(clients.length);
  if (!/^(:|$)/.test(options)) throw new Error('The line is too long. Put each address on a line of its own.');
  const allows = /:\s*allow$/i.test(options);
  return lineOf('hosts.deny', allows ? withoutAll(wordsOf(clients)) : wordsOf(clients), allows);
}
