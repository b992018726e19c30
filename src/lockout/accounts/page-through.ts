import { badInput } from '../../errors.js';
import { show } from '../../options/check.js';
import { type Page, type Paging, packCursor, page, pageSize, unpackCursor } from '../../options/paging.js';

export type SizedPaging = Paging & { limit: number };

type Position = [source: number, cursor: string | null];

/** A page ends after this many reads even if it is short, so that no call walks the whole store. */
const MOST_READS = 25;

/** One page of a listing that goes through several sources in turn. */
export async function pageThrough<Source, Item>(
  sources: readonly Source[],
  paging: Paging,
  read: (source: Source, paging: SizedPaging) => Promise<Page<Item>>,
): Promise<Page<Item>> {
  const limit = pageSize(paging);
  const isPosition = (value: unknown): value is Position =>
    Array.isArray(value) &&
    Number.isInteger(value[0]) &&
    value[0] in sources &&
    (value[1] === null || typeof value[1] === 'string');
  let [index, cursor] = paging.cursor ? unpackCursor(paging.cursor, isPosition) : [0, null];
  const items: Item[] = [];
  for (let reads = 0; index < sources.length && items.length < limit && reads < MOST_READS; reads++) {
    const found = await read(sources[index] as Source, { cursor: cursor ?? undefined, limit: limit - items.length });
    items.push(...found.items);
    cursor = found.next ?? null;
    if (cursor === null) index++;
  }
  if (index >= sources.length) return page(items, undefined);
  const next = packCursor([index, cursor]);
  // A full page that ends a source is often the last. Looking ahead spares the reader an empty one.
  const ahead =
    items.length === limit && cursor === null && (await pageThrough(sources, { cursor: next, limit: 1 }, read));
  return page(items, ahead && ahead.items.length === 0 ? ahead.next : next);
}

export function checkState<State extends string>(
  state: State | undefined,
  choices: readonly State[],
): State | undefined {
  if (state === undefined || choices.includes(state)) return state;
  const shown = choices.map(show);
  throw badInput(`state must be ${shown.slice(0, -1).join(', ')} or ${shown.at(-1)}, but is ${show(state)}.`);
}
