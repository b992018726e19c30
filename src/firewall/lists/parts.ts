import { setImmediate } from 'node:timers/promises';
import { BlockSet, V4_BYTES, V6_BYTES } from '../../address/block-set.js';
import type { StoreLink } from '../../sync/store-link.js';
import type { ListHead } from './format.js';

/** Part of the stored format. In base64, a part is about a quarter of the most that a record may hold. */
const PART_BYTES = 192 * 1024;

const keyOf = ({ name, generation, id }: ListHead, part: number): string => `/${name}/${generation}/${id}/${part}`;

/** The packed blocks of lists in the store, cut into records. A version's parts are written once, and never change. */
export class ListParts {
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
    let cursor: string | undefined;
    do {
      const query = { kind: 'ban', search: `/${head.name}/`, cursor, limit: 10 } as const;
      const { items, next } = await this.link.call((store, now) => store.scan(this.#space, query, now), 'bulk');
      for (const { key, value } of items) {
        const [, name, generation, id] = key.split('/');
        if (name !== head.name || id === head.id || Number(generation) > head.generation) continue;
        await this.link.call((store, now) => store.swap(this.#space, key, value, undefined, now), 'bulk');
      }
      cursor = next;
      await setImmediate();
    } while (cursor !== undefined);
  }
}
