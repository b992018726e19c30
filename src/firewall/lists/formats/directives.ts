import { blockOf, formatBlock } from '../../../address/range.js';
import { show } from '../../../options/check.js';
import { type ListLine, lineOf, parseEntry, prefixOfNetmask, wordsIn } from './line.js';

const APACHE_SECTION =
  /^<\/?(Require(All|Any)|Limit(Except)?|(Location|Files|Directory)(Match)?|IfModule|IfVersion|VirtualHost)(\s.*)?>$/i;

const wordsOf = (text: string): string[] => text.split(/[\s,]+/).filter((word) => word !== '');
const withoutAll = (entries: string[]): string[] => entries.filter((entry) => !/^all$/i.test(entry));

/** A line of an nginx, Apache, hosts.deny or ipset file, or `undefined` if it is none of those. */
export function readDirective(line: string, ipsets: Ipsets): ListLine | undefined {
  const text = (line.split('#', 1)[0] as string).trim();
  return readApache(text) ?? readNginx(text) ?? ipsets.read(text) ?? readHostsDeny(text);
}

/** Whether it is a directive with addresses, which commas may part as they do the cells of a row. */
export function listsAddresses(line: string): boolean {
  return /^\s*((ALL|[a-z.]+d)\s*:|(deny|allow)\s+from|require\s+(not\s+)?ip)\s*(\d+\.\d|\[|[\da-f]{4}:)/i.test(line);
}

/** For a last line with no line end. Apache takes `19` for 19.0.0.0/8, and a download can end anywhere. */
export function looksCutOff(line: string): boolean {
  return /^\s*(Require\s+not\s+ip|Deny\s+from|(ALL|sshd)\s*:)/i.test(line) && /^[^#]*[\s,]\d{1,3}\.?$/.test(line);
}

function readApache(text: string): ListLine | undefined {
  if (APACHE_SECTION.test(text) || /^(Require\s+all\s+granted|Order\s+(allow|deny),\s*(allow|deny))$/i.test(text)) {
    return { format: 'apache', banned: [] };
  }
  if (/^<RequireNone>/i.test(text)) throw new Error('<RequireNone> turns its lines round. Write "Require not ip".');
  const [, denies, allows, rest = ''] =
    /^(?:(Require\s+not\s+ip|Deny\s+from)|(Require\s+ip|Allow\s+from))\s(.*)/is.exec(text) ?? [];
  const entries = wordsOf(rest).map(completed);
  if (denies) return lineOf('apache', entries, false);
  return allows ? lineOf('apache', withoutAll(entries), true) : undefined;
}

/** `203.0.113` and `203.0.113.` as `203.0.113.0/24`. */
function completed(entry: string): string {
  if (!/^\d{1,3}(\.\d{1,3}){0,2}\.?$/.test(entry)) return entry;
  const octets = entry.split('.').filter((octet) => octet !== '');
  return `${[...octets, 0, 0, 0].slice(0, 4).join('.')}/${octets.length * 8}`;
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

/** Only for `ALL` and names like a daemon's, since any label may stand before a colon. */
function readHostsDeny(text: string): ListLine | undefined {
  const [, daemon = '', rest = ''] = /^([a-z.]{3,21})\s*:(?!:)(.*)/is.exec(text) ?? [];
  if (!/^[a-z.]+(?<!e)d$/.test(daemon) && !/^(all|sshd|\w*ftpd)$/i.test(daemon)) return undefined;
  // The colons of an IPv6 address are in brackets.
  const clients = /^(?:\[[^\]]{0,60}\]|[^:]){0,10000}/.exec(rest)?.[0] ?? '';
  const options = rest.slice(clients.length);
  if (!/^(:|$)/.test(options)) throw new Error('The line is too long. Put each address on a line of its own.');
  const allows = /:\s*allow$/i.test(options);
  const entries = wordsOf(clients).map((entry) => (entry.endsWith('.') ? completed(entry) : entry));
  return lineOf('hosts.deny', allows ? withoutAll(entries) : entries, allows);
}

/** The sets of an ipset dump. It does not say what each is for, so only one is banned unless `column` names others. */
export class Ipsets {
  /** In lower case. */
  readonly #chosen: string[] | undefined;
  readonly #netmasks = new Map<string, number>();
  readonly #seen = new Set<string>();
  #first: string | undefined;

  constructor(column: string | undefined) {
    this.#chosen = column === undefined ? undefined : wordsOf(column.toLowerCase());
  }

  /** A name in `column` that no line has had. */
  get missing(): string | undefined {
    return this.#chosen?.find((name) => !this.#seen.has(name));
  }

  read(text: string): ListLine | undefined {
    const unquoted = text.replace(/"[^"]*"/g, '""');
    const [, verb = '', set = '', entry = '', options = ''] =
      /^(?:ipset\s+)?(create|flush|add)\s+(\S+)\s*(\S*)(.*)/is.exec(unquoted) ?? [];
    const adds = verb.toLowerCase() === 'add';
    const creates = verb.toLowerCase() === 'create' && /^(hash|bitmap):/i.test(entry);
    if (!(adds ? entry : creates || (verb.toLowerCase() === 'flush' && !entry))) return undefined;
    if (this.#chosen?.includes(set.toLowerCase())) this.#seen.add(set.toLowerCase());
    if (creates) this.#create(set, options);
    if (!adds) return { format: 'ipset', banned: [] };

    if (this.#chosen && !this.#chosen.includes(set.toLowerCase())) {
      return { format: 'ipset', banned: [], inOtherSet: true };
    }
    const prefix = this.#netmasks.get(set);
    const entries = prefix === undefined ? [entry] : widened(entry, prefix);
    if (/\snomatch\b/i.test(options)) return lineOf('ipset', entries, true);
    return lineOf('ipset', entries, !this.#chosen && !this.#bans(set));
  }

  #create(set: string, options: string): void {
    const mask = /\s(?:net|bit)mask\s+(\S+)/i.exec(options)?.[1];
    if (mask === undefined) return;
    const prefix = /^[1-9]\d{0,2}$/.test(mask) ? Number(mask) : prefixOfNetmask(mask);
    if (prefix === undefined) throw new Error(`${show(mask)} is not a prefix length or a netmask.`);
    this.#netmasks.set(set, prefix);
  }

  #bans(set: string): boolean {
    if (/(?<!\b(no[nt]?|un) ?)(white ?list|\ballow|\btrusted)/.test(wordsIn(set))) return false;
    this.#first ??= set;
    if (stemOf(set) === stemOf(this.#first)) return true;
    throw new Error(
      `The file has the sets ${show(this.#first)} and ${show(set)}, and does not say which of them is to be banned. ` +
        'Give its name as "column", or several names with commas between them.',
    );
  }
}

/** A set holds one family and one type, so one list is often `bad` and `bad6`, or `bad-ip` and `bad-net`. */
function stemOf(set: string): string {
  return set.toLowerCase().replace(/([-_.]?(ip|net)s?)?[-_.]?(ip)?(v?[46])?$/, '');
}

/** A set with a netmask holds the whole network of each address. */
function widened(entry: string, netmask: number): string[] {
  return parseEntry(entry).map(({ first, prefix }) => formatBlock(blockOf(first, Math.min(prefix, netmask))));
}
