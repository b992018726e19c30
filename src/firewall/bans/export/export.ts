import { forEachInTurns } from '../../../address/block-collector.js';
import { type Block, formatBlock, parseRange } from '../../../address/range.js';
import { badInput } from '../../../errors.js';
import { show, suggest } from '../../../options/check.js';
import { SECOND } from '../../../options/duration.js';
import { SESSION } from '../../request/facts.js';
import type { ActiveRules } from '../../rules/active-rules.js';
import type { ExportFormat } from '../../types.js';
import type { Bans } from '../bans.js';
import { longest } from '../format.js';
import { allowedAddresses } from './allowed.js';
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
  activeRules: ActiveRules,
  format: ExportFormat,
  namespace: string,
  clock: () => number,
): Promise<string> {
  if (!Object.hasOwn(FORMATS, format)) {
    throw badInput(`${show(format)} is not an export format. ${suggest(String(format), Object.keys(FORMATS))}`);
  }
  await bans.catchUp();
  const now = clock();
  const banned: Banned = { v4: [], v6: [] };
  const add = ({ first, prefix }: Block, until: number): void => {
    const family = typeof first === 'number' ? banned.v4 : banned.v6;
    if (until > now) family.push({ first, prefix, seconds: Math.ceil((until - now) / SECOND) });
  };
  for (const [block, until] of bans.manual.ends) add(block, until);
  for (const [client, held] of bans.automatic.byClient) {
    if (!client.startsWith(SESSION)) add(parseRange(client)[0] as Block, longest(held).until);
  }
  const lists = await bans.lists.refresh();
  // Without its allow entries, a list could shut out the very hosts that they are for.
  if (lists.length > 0 && !activeRules.loaded) await activeRules.load();
  const allowed = await allowedAddresses(lists.length > 0 ? activeRules.ruleSet.settings.allow : []);
  for (const { head, blocks } of lists) {
    await forEachInTurns(blocks, (block) => {
      for (const part of allowed.outside(block)) add(part, head.until);
    });
  }
  return FORMATS[format]({ v4: inOrder(banned.v4), v6: inOrder(banned.v6) }, namespace);
}

/** Each block once, with its longest ban. */
function inOrder(entries: Entry[]): Entry[] {
  const byAddress = ({ first: a }: Entry, { first: b }: Entry): number =>
    typeof a === 'number' ? (a >>> 0) - ((b as number) >>> 0) : Number(a > (b as string)) - Number(a < (b as string));
  return entries
    .sort((a, b) => byAddress(a, b) || a.prefix - b.prefix || b.seconds - a.seconds)
    .filter(({ first, prefix }, index) => first !== entries[index - 1]?.first || prefix !== entries[index - 1]?.prefix);
}
