import { type Page, type Paging, page, pageSize } from '../../options/paging.js';

/** Milliseconds that one page may spend on a search that finds little. */
const SEARCH_TIME_LIMIT = 400;

/** A store's pages may be short or empty. This reads on until the page is full, the listing ends, or time is up. */
export async function fillPage<T>(list: (paging: Paging) => Promise<Page<T>>, paging: Paging): Promise<Page<T>> {
  const limit = pageSize(paging);
  const deadline = performance.now() + SEARCH_TIME_LIMIT;
  const items: T[] = [];
  let { cursor } = paging;
  do {
    const found = await list({ cursor, limit: limit - items.length });
    items.push(...found.items);
    cursor = found.next;
  } while (cursor !== undefined && items.length < limit && performance.now() < deadline);
  return page(items, cursor);
}
