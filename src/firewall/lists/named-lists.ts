import { randomUUID } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import { BlockSet, V4_BYTES, V6_BYTES } from '../../address/block-set.js';
import { badInput } from '../../errors.js';
import { show } from '../../options/check.js';
import { DAY } from '../../options/duration.js';
import type { StoreEntry } from '../../stores/contract.js';
import { allPages } from '../../sync/all-pages.js';
import type { Replica } from '../../sync/change-feed.js';
import type { StoreLink } from '../../sync/store-link.js';
import { BanRecords, type ManualBan } from '../bans/records.js';
import type { RequestFacts } from '../request/facts.js';
import type { FirewallEmitter, NamedList } from '../types.js';

/** The key of the one record that names every list. Writing it is what replaces a list, all at once. */
const INDEX = 'index';

/** One version of a list. A removed list stays for a day, with `until` 0, so that its generation goes on counting. */
export type ListHead = ManualBan & {
  name: string;
  /** One more than that of the version which this replaced. */
  generation: number;
  /** Tells apart imports that race for the same generation. */
  id: string;
  /** How many blocks of each family. */
  v4: number;
  v6: number;
};

function indexEntry(heads: readonly ListHead[], now: number): StoreEntry {
  const lists = heads.filter(({ since, until }) => Math.max(since, until) + DAY > now);
  return { value: JSON.stringify({ v: 1, lists }), expiresAt: Infinity, hold: { kind: 'ban', until: Infinity } };
}

function readIndex(value: string | undefined): ListHead[] {
  if (value === undefined) return [];
  const { v, lists } = JSON.parse(value) as { v: number; lists: ListHead[] };
  if (v !== 1) throw new Error('The store holds lists in a newer format. Upgrade passport-lockout on this instance.');
  // JSON writes Infinity as null.
  return lists.map((head) => ({ ...head, until: head.until ?? Infinity }));
}

export function toNamedList({ name, v4, v6, since, until, by, reason }: ListHead): NamedList {
  return {
    name,
    size: v4 + v6,
    since: new Date(since),
    ...(until === Infinity ? {} : { until: new Date(until) }),
    ...(by && { by }),
    ...(reason && { reason }),
  };
}

const MAX_LISTS = 100;

export type LoadedList = { head: ListHead; blocks: BlockSet };

/** The named lists, in the store and in this process. A new version takes over here only once it has loaded whole. */
export class NamedLists implements Replica {
  readonly records: BanRecords;
  readonly #parts: ListParts;
  /** The one that ends last comes first. */
  #loaded: readonly LoadedList[] = [];
  #stale = false;
  #running: Promise<unknown> = Promise.resolve();
  #queued: Promise<readonly LoadedList[]> | undefined;

  constructor(
    private readonly link: StoreLink,
    private readonly events: FirewallEmitter,
  ) {
    this.records = new BanRecords(link, events, 'lists', 'ban', this);
    this.#parts = new ListParts(link);
  }

  /** Of the lists that hold the client's address, the one that ends last. */
  holding({ ip, nat64 }: RequestFacts, now: number): ListHead | undefined {
    if (ip === undefined) return undefined;
    for (const { head, blocks } of this.#loaded) {
      if (head.until > now && (blocks.find(ip) || (nat64 && blocks.find(nat64)))) return head;
    }
    return undefined;
  }

  /** The lists in force as the store has them, without their blocks. */
  async heads(): Promise<ListHead[]> {
    return (await this.#readIndex()).filter(({ until }) => until > this.link.now());
  }

  /** Loads whatever has changed, and gives the lists in force. Loads run one at a time, so none undoes a later one. */
  refresh(): Promise<readonly LoadedList[]> {
    this.#queued ??= this.#running.then(async () => {
      this.#queued = undefined;
      this.#stale = false;
      while (!(await this.#load()));
      return this.#loaded;
    });
    this.#running = this.#queued.catch(() => {
      this.#stale = true;
    });
    return this.#queued;
  }

  async sync(): Promise<void> {
    await this.records.sync();
    if (this.#stale) await this.refresh();
  }

  /** Writes the parts, and only then the index that names them. Follow it with `records.announce`. */
  async replace(name: string, blocks: BlockSet, ban: ManualBan): Promise<void> {
    const generationIn = (heads: ListHead[]): number => heads.find((head) => head.name === name)?.generation ?? 0;
    const before = await this.#readIndex();
    if (
      ban.until > ban.since &&
      before.filter((one) => one.name !== name && one.until > ban.since).length >= MAX_LISTS
    ) {
      throw badInput(`There are ${MAX_LISTS} lists already. Remove one first.`);
    }
    const sizes = { v4: blocks.v4.length / V4_BYTES, v6: blocks.v6.length / V6_BYTES };
    const head = { name, generation: generationIn(before) + 1, id: randomUUID(), ...sizes, ...ban };
    await this.#parts.write(head, blocks);
    let written = false;
    await this.records.update(INDEX, (value) => {
      const heads = readIndex(value);
      const unchanged = generationIn(heads) === head.generation - 1;
      // A client may send a write twice, and report the second as lost.
      written = unchanged || heads.some(({ id }) => id === head.id);
      return unchanged ? indexEntry([...heads.filter((one) => one.name !== name), head], ban.since) : 'keep';
    });
    // Another import of this name came first, and may have deleted these parts.
    if (!written) return this.replace(name, blocks, ban);
    this.records.feed.changed(INDEX);
    // The list is replaced even if these fail: polling repeats the one, and the next import the other.
    await Promise.allSettled([this.refresh(), this.#parts.deleteBefore(head)]);
  }

  /** Throws for an index in a newer format, which leaves the lists as they are. */
  apply(_key: string, value: string | undefined): void {
    readIndex(value);
    this.#stale = true;
  }

  keys(): string[] {
    return this.#loaded.length > 0 ? [INDEX] : [];
  }

  async #readIndex(): Promise<ListHead[]> {
    return readIndex(await this.records.get(INDEX, 'listing'));
  }

  /** Gives `false` if a list was replaced while it loaded. */
  async #load(): Promise<boolean> {
    const lists: LoadedList[] = [];
    for (const head of await this.heads()) {
      const known = this.#loaded.find((list) => list.head.name === head.name);
      const blocks = known?.head.id === head.id ? known.blocks : await this.#parts.read(head);
      if (!blocks && !(await this.heads()).some(({ id }) => id === head.id)) return false;
      if (!blocks) {
        const problem = `The store has lost part of the list ${show(head.name)}. Import it again.`;
        this.events.warn('FIREWALL_LIST_UNREADABLE', problem);
      }
      const list = blocks ? { head, blocks } : known;
      if (list) lists.push(list);
    }
    this.#loaded = lists.sort((a, b) => b.head.until - a.head.until || a.head.name.localeCompare(b.head.name));
    return true;
  }
}

/** Part of the stored format. In base64, a part is about a quarter of the most that a record may hold. */
const PART_BYTES = 192 * 1024;

const keyOf = ({ name, generation, id }: ListHead, part: number): string => `/${name}/${generation}/${id}/${part}`;

/** The packed blocks of lists in the store, cut into records. A version's parts are written once, and never change. */
class ListParts {
  readonly #space: string;

  constructor(private readonly link: StoreLink) {
    this.#space = link.space('list-parts');
  }

  async write(head: ListHead, { v4, v6 }: BlockSet): Promise<void> {
    const bytes = Buffer.concat([v4, v6]);
    const hold = { kind: 'ban', until: head.until } as const;
    for (let start = 0; start < bytes.length; start += PART_BYTES) {
      const entry = { value: bytes.toString('base64', start, start + PART_BYTES), expiresAt: head.until, hold };
      const key = keyOf(head, start / PART_BYTES);
      await this.link.call((store, now) => store.putMany(this.#space, [{ key, entry }], now), 'bulk');
      await setImmediate();
    }
  }

  /** `undefined` if a part is missing, as it is once a newer version has replaced this one. */
  async read(head: ListHead): Promise<BlockSet | undefined> {
    const v4Bytes = head.v4 * V4_BYTES;
    const bytes = Buffer.alloc(v4Bytes + head.v6 * V6_BYTES);
    for (let start = 0; start < bytes.length; start += PART_BYTES) {
      const key = keyOf(head, start / PART_BYTES);
      const value = await this.link.call((store, now) => store.get(this.#space, key, now), 'listing');
      if (bytes.write(value ?? '', start, 'base64') !== Math.min(PART_BYTES, bytes.length - start)) return undefined;
      await setImmediate();
    }
    return new BlockSet(bytes.subarray(0, v4Bytes), bytes.subarray(v4Bytes));
  }

  /**
   * Deletes the parts of the versions before `head`, and of imports that it overtook or that were killed. An import
   * that can still succeed has a later generation, so its parts stay.
   */
  async deleteBefore(head: ListHead): Promise<void> {
    const query = { kind: 'ban', search: `/${head.name}/`, limit: 10 } as const;
    const scan = (cursor: string | undefined) =>
      this.link.call((store, now) => store.scan(this.#space, { ...query, cursor }, now), 'bulk');
    for await (const items of allPages(scan)) {
      for (const { key, value } of items) {
        const [, name, generation, id] = key.split('/');
        if (name !== head.name || id === head.id || Number(generation) > head.generation) continue;
        await this.link.call((store, now) => store.swap(this.#space, key, value, undefined, now), 'bulk');
      }
    }
  }
}
