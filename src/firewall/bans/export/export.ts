import { BlockMap } from '../../../address/block-map.js';
import { type Block, formatBlock, parseRange } from '../../../address/range.js';
import { badInput } from '../../../errors.js';
import { show, suggest } from '../../../options/check.js';
import { SECOND } from '../../../options/duration.js';
import { SESSION } from '../../request/facts.js';
import type { ExportFormat } from '../../types.js';
import type { Bans } from '../bans.js';
import { longest } from '../format.js';
import type { Banned, Entry } from './entries.js';
import { ipsetScript } from './ipset.js';
import { nftablesScript } from './nftables.js';

const lines = (entries: readonly Entry[]): string => entries.map((entry) => `${formatBlock(entry)}\n`).join('');

const FORMATS: Readonly<Record<ExportFormat, (banned: Banned, namespace: string) => string>> = {
  ipv4: ({ v4 }) => lines(v4),
  ipv6: ({ v6 }) => lines(v6),
  nftables: nftablesScript,
  ipset: ipsetScript,
};

export async function exportBans(
  bans: Bans,
  format: ExportFormat,
  namespace: string,
  clock: () => number,
): Promise<string> {
  if (!Object.hasOwn(FORMATS, format)) {
    throw badInput(`${show(format)} is not an export format. ${suggest(String(format), Object.keys(FORMATS))}`);
  }
  await bans.catchUp();
  const automatic = new BlockMap();
  for (const [client, held] of bans.automatic.byClient) {
    if (!client.startsWith(SESSION)) automatic.set(parseRange(client)[0] as Block, longest(held).until);
  }
  const now = clock();
  const banned: Banned = { v4: [], v6: [] };
  const add = ({ first, prefix }: Block, until: number): void => {
    const family = typeof first === 'number' ? banned.v4 : banned.v6;
    if (until > now) family.push({ first, prefix, seconds: Math.ceil((until - now) / SECOND) });
  };
  for (const [block, until] of bans.manual.ends) {
    add(block, Math.max(until, automatic.get(block) ?? 0));
    automatic.delete(block);
  }
  for (const [block, until] of automatic) add(block, until);
  banned.v4.sort((a, b) => ((a.first as number) >>> 0) - ((b.first as number) >>> 0) || a.prefix - b.prefix);
  banned.v6.sort((a, b) => (a.first === b.first ? a.prefix - b.prefix : a.first < b.first ? -1 : 1));
  return FORMATS[format](banned, namespace);
}
