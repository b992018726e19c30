import assert from 'node:assert/strict';
import { DAY, HOUR } from '../options/duration.js';
import { assertSame, create, scanKeys, type TestGroup } from './context.js';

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
