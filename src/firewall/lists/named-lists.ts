import { randomUUID } from 'node:crypto';
import { type BlockSet, V4_BYTES, V6_BYTES } from '../../address/block-set.js';
import { badInput } from '../../errors.js';
import { show } from '../../options/check.js';
import type { Replica } from '../../sync/change-feed.js';
import type { StoreLink } from '../../sync/store-link.js';
import type { ManualBan } from '../bans/format.js';
import { BanRecords } from '../bans/records.js';
import type { RequestFacts } from '../request/facts.js';
import type { FirewallEmitter } from '../types.js';
import { INDEX, indexEntry, type ListHead, readIndex } from './format.js';
import { ListParts } from './parts.js';

const MAX_LISTS = 100;

type LoadedList = { head: ListHead; blocks: BlockSet };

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
