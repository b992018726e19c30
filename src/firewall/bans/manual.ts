import { BlockMap } from '../../address/block-map.js';
import { type Block, blockOf, formatBlock, parseRange } from '../../address/range.js';
import { badInput } from '../../errors.js';
import { MINUTE } from '../../options/duration.js';
import { MOST_ANNOUNCED, type Replica } from '../../sync/change-feed.js';
import type { Context } from '../context.js';
import { endOfManual, type ManualBan, manualEntry, readManual } from './records.js';
import { Shelf } from './shelf.js';

const MOST = 2_000_000;
const BATCH = 1000;

/** Administrators' bans: a record for each CIDR block in the store, and in this process only when each ends. */
export class ManualBans implements Replica {
  readonly shelf: Shelf;
  readonly ends = new BlockMap();
  #soonest = Infinity;
  #sweptAt = 0;
  #last: { value: string; until: number } | undefined;

  constructor(private readonly context: Context) {
    this.shelf = new Shelf(context, 'bans', 'ban', this);
  }

  count(now: number): number {
    if (this.#soonest <= now) this.#soonest = this.ends.dropUpTo(now);
    this.#sweptAt = now;
    return this.ends.size;
  }

  /** Follow it with the shelf's `announce`. */
  async add(blocks: readonly Block[], ban: ManualBan, onProgress?: (done: number) => void): Promise<void> {
    if (this.ends.size + blocks.length > MOST && this.count(ban.since) + blocks.length > MOST) {
      throw badInput('That would make more than 2,000,000 manual bans. Lift some, or ban wider ranges.');
    }
    const few = blocks.length <= MOST_ANNOUNCED;
    let done = 0;
    try {
      while (done < blocks.length) {
        const batch = blocks.slice(done, done + BATCH);
        const records = batch.map(formatBlock).map((key) => ({ key, entry: manualEntry(key, ban) }));
        await this.shelf.putMany(records);
        if (few) for (const { key, entry } of records) this.shelf.wrote(key, entry.value);
        else for (const block of batch) this.#set(block, ban.until);
        done += batch.length;
        if (!few) await new Promise(setImmediate);
        onProgress?.(done);
      }
    } finally {
      if (!few && done > 0) this.shelf.feed.changed();
    }
  }

  /** When the store says that the ban of each block ends. */
  async lookUp(blocks: readonly Block[]): Promise<BlockMap> {
    const ends = new BlockMap();
    const ask = async (block: Block): Promise<void> => {
      const value = await this.shelf.get(formatBlock(block), 'listing');
      if (value !== undefined) ends.set(block, endOfManual(value));
    };
    for (let done = 0; done < blocks.length; done += BATCH)
      await Promise.all(blocks.slice(done, done + BATCH).map(ask));
    return ends;
  }

  /** Asks the store for each block that could hold this one, so that it need not wait for all bans to load. */
  async covering({ first, prefix }: Block): Promise<(ManualBan & { target: string })[]> {
    const targets = Array.from({ length: prefix + 1 }, (_, bits) => formatBlock(blockOf(first, prefix - bits)));
    const values = await Promise.all(targets.map((target) => this.shelf.get(target, 'listing')));
    return values.flatMap((value, index) => (value ? { ...readManual(value), target: targets[index] as string } : []));
  }

  apply(key: string, value: string | undefined): void {
    const block = parseRange(key)[0] as Block;
    if (value === undefined) this.ends.delete(block);
    else this.#set(block, this.#endOf(value));
  }

  *keys(): Iterable<string> {
    for (const [block] of this.ends) yield formatBlock(block);
  }

  /** The bans of one import share a value, so a load need not parse it for each. */
  #endOf(value: string): number {
    if (this.#last?.value !== value) this.#last = { value, until: endOfManual(value) };
    return this.#last.until;
  }

  #set(block: Block, until: number): void {
    this.ends.set(block, until);
    this.#soonest = Math.min(this.#soonest, until);
    const now = this.context.now();
    if (now - this.#sweptAt >= MINUTE) this.count(now);
  }
}
