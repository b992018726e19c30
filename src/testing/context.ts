import assert from 'node:assert/strict';
import type { LogQuery, ScanQuery, Store, StoreEntry } from '../stores/contract.js';

/** What one check works with. `space` is new, and also serves as the name of a log or a namespace. */
export type TestContext = { store: Store; peer: Store; space: string; now: number };

export type TestGroup = Record<string, (context: TestContext) => Promise<void>>;

/** Compares as JSON, because Jest runs tests in a realm whose objects are never strictly equal to a driver's. */
export function assertSame(actual: unknown, expected: unknown, message?: string): void {
  const plain = (value: unknown): unknown => JSON.parse(JSON.stringify({ value }));
  assert.deepEqual(plain(actual), plain(expected), message);
}

export const range = (length: number): number[] => Array.from({ length }, (_, index) => index);

/** Writes a record that must be absent. */
export async function create(
  { store, space, now }: TestContext,
  key: string,
  entry: Partial<StoreEntry> = {},
): Promise<void> {
  const result = await store.swap(space, key, undefined, { value: 'v', expiresAt: Infinity, ...entry }, now);
  assert.equal(result, true, `The key ${JSON.stringify(key.slice(0, 40))} was never written, but is not absent.`);
}

/** The keys on all pages of a scan, sorted. */
export async function scanKeys(
  { store, space, now }: TestContext,
  query: Partial<ScanQuery>,
  afterPage?: (keys: string[]) => Promise<void>,
): Promise<string[]> {
  const { kind = 'counter', limit = 100 } = query;
  const keys: string[] = [];
  let cursor: string | undefined;
  let pages = 0;
  do {
    const { items, next } = await store.scan(space, { ...query, kind, limit, cursor }, now);
    assert.ok(items.length <= limit, `A page has ${items.length} records, but the limit is ${limit}.`);
    assert.ok(++pages < 2000, 'The scan does not end.');
    keys.push(...items.map(({ key }) => key));
    await afterPage?.(items.map(({ key }) => key));
    cursor = next;
  } while (cursor !== undefined);
  return keys.sort();
}

/** The values that one read of the test's log gives. */
export async function readLog({ store, space, now }: TestContext, query: Partial<LogQuery> = {}): Promise<string[]> {
  return (await store.read(space, { limit: 100, ...query }, now)).map(({ value }) => value);
}

export async function pruneAll(store: Store, now: number): Promise<void> {
  for (let batches = 0; (await store.prune(now)) !== 0; batches++) assert.ok(batches < 1000, 'prune never gives 0.');
}
