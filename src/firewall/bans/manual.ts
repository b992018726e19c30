import { BlockMap } from '../../address/block-map.js';
import { type Block, blockOf, formatBlock, parseRange } from '../../address/range.js';
import { badInput } from '../../errors.js';
import { MINUTE } from '../../options/duration.js';
import { MOST_ANNOUNCED, type Replica } from '../../sync/change-feed.js';
import type { StoreLink } from '../../sync/store-link.js';
import type { FirewallEmitter } from '../types.js';
import { BanRecords, type ManualBan, manualEntry, readManual } from './records.js';

const MAX_BANS = 2_000_000;
const BATCH = 1000;

/** Administrators' bans: a record for each CIDR block in the store, and in this process only when each ends. */
export class ManualBans implements Replica {
  readonly records: BanRecords;
  readonly ends = new BlockMap();
  #soonest = Infinity;
  #sweptAt = 0;

  constructor(
    private readonly link: StoreLink,
    events: FirewallEmitter,
  ) {
    this.records = new BanRecords(link, events, 'bans', 'ban', this);
  }

  count(now: number): number {
    if (this.#soonest <= now) this.#soonest = this.ends.dropUpTo(now);
    this.#sweptAt = now;
    return this.ends.size;
  }

  /** Follow it with `records.announce`. */
  async add(blocks: readonly Block[], ban: ManualBan, onProgress?: (done: number) => void): Promise<void> {
    if (this.ends.size + blocks.length > MAX_BANS && this.count(ban.since) + blocks.length > MAX_BANS) {
      throw badInput('That would make more than 2,000,000 manual bans. Lift some, or ban wider ranges.');
    }
    const few = blocks.length <= MOST_ANNOUNCED;
    let done = 0;
    try {
      while (done < blocks.length) {
        const batch = blocks.slice(done, done + BATCH);
        const written = batch.map(formatBlock).map((key) => ({ key, entry: manualEntry(key, ban) }));
        await this.records.putMany(written);
        if (few) for (const { key, entry } of written) this.records.wrote(key, entry.value);
        else for (const block of batch) this.#set(block, ban.until);
        done += batch.length;
        if (!few) await new Promise(setImmediate);
        onProgress?.(done);
      }
    } finally {
      if (!few && done > 0) this.records.feed.changed();
    }
  }

  /** When the store says that the ban of each block ends. */
  async lookUp(blocks: readonly Block[]): Promise<BlockMap> {
    const ends = new BlockMap();
    const ask = async (block: Block): Promise<void> => {
      const value = await this.records.get(formatBlock(block), 'listing');
      if (value !== undefined) ends.set(block, readManual(value).until);
    };
    for (let done = 0; done < blocks.length; done += BATCH)
      await Promise.all(blocks.slice(done, done + BATCH).map(ask));
    return ends;
  }

  /** Asks the store for each block that could hold this one, so that it need not wait for all bans to load. */
  async covering({ first, prefix }: Block): Promise<(ManualBan & { target: string })[]> {
    const targets = Array.from({ length: prefix + 1 }, (_, bits) => formatBlock(blockOf(first, prefix - bits)));
    const values = await Promise.all(targets.map((target) => this.records.get(target, 'listing')));
    return values.flatMap((value, index) => (value ? { ...readManual(value), target: targets[index] as string } : []));
  }

  apply(key: string, value: string | undefined): void {
    const block = parseRange(key)[0] as Block;
    if (value === undefined) this.ends.delete(block);
    else this.#set(block, readManual(value).until);
  }

  *keys(): Iterable<string> {
    for (const [block] of this.ends) yield formatBlock(block);
  }

  #set(block: Block, until: number): void {
    this.ends.set(block, until);
    this.#soonest = Math.min(this.#soonest, until);
    const now = this.link.now();
    if (now - this.#sweptAt >= MINUTE) this.count(now);
  }
}
