import { setImmediate } from 'node:timers/promises';
import type { Page } from '../options/paging.js';

/** The items of each page of a scan, from the first page to the last. */
export async function* allPages<T>(read: (cursor: string | undefined) => Promise<Page<T>>): AsyncGenerator<T[]> {
  let cursor: string | undefined;
  do {
    const { items, next } = await read(cursor);
    yield items;
    cursor = next;
    // SQLite and memory answer without leaving the event loop's turn, which would starve requests.
    await setImmediate();
  } while (cursor !== undefined);
}
