import assert from 'node:assert/strict';
import { DAY, HOUR } from '../options/duration.js';
import { assertSame, create, pruneAll, range, readLog, scanKeys, type TestContext, type TestGroup } from './context.js';

export const counts: TestGroup = {
  async 'the first call fixes the window, and the first after its end starts anew'({ store, peer, space, now }) {
    const end = now + HOUR;
    assertSame(await store.increment(space, 'k', HOUR, now), { count: 1, resetAt: end });
    assertSame(await peer.increment(space, 'k', DAY, now + 1), { count: 2, resetAt: end });
    assertSame(await store.increment(space, 'k', HOUR, end - 1), { count: 3, resetAt: end });
    assertSame(await store.increment(space, 'k', 400 * DAY, end), { count: 1, resetAt: end + 400 * DAY });
  },

  async 'resetCount forgets one count'({ store, peer, space, now }) {
    await store.resetCount(space, 'never counted');
    for (const key of ['k', 'k', 'other']) await store.increment(space, key, HOUR, now);
    await peer.resetCount(space, 'k');
    assertSame(await store.increment(space, 'k', HOUR, now + 1), { count: 1, resetAt: now + 1 + HOUR });
    assert.equal((await store.increment(space, 'other', HOUR, now)).count, 2);
  },

  async 'counts and records do not see each other'(context) {
    const { store, space, now } = context;
    await store.increment(space, 'k', HOUR, now);
    assertSame(await scanKeys(context, {}), []);
    await create(context, 'k');
    assert.equal((await store.increment(space, 'k', HOUR, now)).count, 2);
    await store.resetCount(space, 'k');
    assert.equal(await store.get(space, 'k', now), 'v');
  },
};

/** Appends one entry for each life, with its index as its value. Gives the first one's position. */
async function fill({ store, peer, space, now }: TestContext, lives: number[]): Promise<number> {
  for (const [n, life] of lives.entries()) {
    const entry = { value: `${n}`, expiresAt: now + life, label: n % 2 ? 'odd' : undefined };
    await (n % 2 ? peer : store).append(space, entry, now);
  }
  const [first] = await store.read(space, { after: 0, limit: 1 }, now);
  assert.ok(first && Number.isSafeInteger(first.position), 'The first entry has no whole position above 0.');
  return first.position;
}

export const logs: TestGroup = {
  async 'entries come newest first, at positions with no gaps'(context) {
    const { store, space, now } = context;
    assertSame(await readLog(context), []);
    const first = await fill(context, Array(12).fill(Infinity));
    const all = range(12).map((n) => ({ position: first + n, value: `${n}` }));
    assertSame(await store.read(space, { limit: 100 }, now), all.toReversed());
    assertSame(await store.read(space, { after: 0, limit: 100 }, now), all);
  },

  async 'equal entries are each kept'(context) {
    for (const _ of range(3))
      await context.store.append(context.space, { value: 'v', expiresAt: Infinity }, context.now);
    assertSame(await readLog(context), ['v', 'v', 'v']);
  },

  async 'after, before, search and limit work together'(context) {
    const first = await fill(context, Array(8).fill(DAY));
    assertSame(await readLog(context, { limit: 2 }), ['7', '6']);
    assertSame(await readLog(context, { before: first + 3, limit: 2 }), ['2', '1']);
    assertSame(await readLog(context, { after: first + 3, limit: 2 }), ['4', '5']);
    assertSame(await readLog(context, { after: first, before: first + 3 }), ['1', '2']);
    assertSame(await readLog(context, { after: first + 7 }), []);
    assertSame(await readLog(context, { before: first }), []);
    assertSame(await readLog(context, { search: 'dd', before: first + 7, limit: 2 }), ['5', '3']);
    assertSame(await readLog(context, { search: 'dd', after: first + 1 }), ['3', '5', '7']);
    assertSame(await readLog(context, { search: '3' }), []);
  },

  async 'expired entries are passed over, and do not shorten a read'(context) {
    await fill(context, [HOUR, Infinity, DAY, HOUR, HOUR, HOUR, DAY, HOUR]);
    assert.equal((await readLog({ ...context, now: context.now + HOUR - 1 })).length, 8);
    const later = { ...context, now: context.now + HOUR };
    assertSame(await readLog(later, { limit: 2 }), ['6', '2']);
    assertSame(await readLog(later, { after: 0, limit: 3 }), ['1', '2', '6']);
    await pruneAll(context.store, later.now);
    assertSame(await readLog(later), ['6', '2', '1']);
  },

  async 'positions never go back, even when all has expired and been pruned'(context) {
    const { store, space } = context;
    const last = (await fill(context, [HOUR, HOUR, HOUR])) + 2;
    const later = { ...context, now: context.now + DAY };
    await pruneAll(store, later.now);
    assertSame(await readLog(later), []);
    await store.append(space, { value: 'next', expiresAt: Infinity }, later.now);
    assertSame(await readLog(later, { after: last }), ['next']);
  },
};
