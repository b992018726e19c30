import assert from 'node:assert/strict';
import { DAY, HOUR } from '../options/duration.js';
import { assertSame, create, pruneAll, range, scanKeys, type TestGroup } from './context.js';

const lasting = (value: string) => ({ value, expiresAt: Infinity });

export const records: TestGroup = {
  async 'swap creates, replaces and deletes'({ store, peer, space, now }) {
    assert.equal(typeof store.shared, 'boolean');
    assert.equal(await store.get(space, 'k', now), undefined);
    assert.equal(await store.swap(space, 'k', undefined, undefined, now), true);
    assert.equal(await store.swap(space, 'k', undefined, lasting('one'), now), true);
    assert.equal(await peer.get(space, 'k', now), 'one');
    assert.equal(await peer.swap(space, 'k', 'one', lasting('two'), now), true);
    assert.equal(await store.swap(space, 'k', 'two', lasting('two'), now), true);
    assert.equal(await store.get(space, 'k', now), 'two');
    assert.equal(await store.swap(space, 'k', 'two', undefined, now), true);
    assert.equal(await peer.get(space, 'k', now), undefined);
  },

  async 'a wrong guess changes nothing and gives what is there'(context) {
    const { store, space, now } = context;
    await create(context, 'k', { value: '1' });
    for (const next of [lasting('new'), undefined]) {
      assert.equal(await store.swap(space, 'k', undefined, next, now), '1');
      assert.equal(await store.swap(space, 'k', 'other', next, now), '1');
      assert.equal(await store.swap(space, 'absent', '1', next, now), undefined);
    }
    assert.equal(await store.get(space, 'k', now), '1');
    assert.equal(await store.get(space, 'absent', now), undefined);
  },

  async 'a record is absent from the moment that it expires'(context) {
    const { store, space, now } = context;
    const end = now + HOUR;
    await create(context, 'k', { expiresAt: end });
    assert.equal(await store.get(space, 'k', end - 1), 'v');
    assert.equal(await store.get(space, 'k', end), undefined);
    assert.equal(await store.swap(space, 'k', 'v', lasting('late'), end), undefined);
    assert.equal(await store.swap(space, 'k', undefined, lasting('anew'), end), true);
    assert.equal(await store.get(space, 'k', end), 'anew');
  },

  async 'a write sets the expiry, be it later, sooner or past'(context) {
    const { store, space, now } = context;
    await create(context, 'k', { expiresAt: now + HOUR });
    for (const life of [Infinity, 400 * DAY, HOUR]) {
      assert.equal(await store.swap(space, 'k', 'v', { value: 'v', expiresAt: now + life }, now), true);
      assert.equal(await store.get(space, 'k', now + Math.min(life - 1, 36_500 * DAY)), 'v');
    }
    assert.equal(await store.get(space, 'k', now + HOUR), undefined);
    assert.equal(await store.swap(space, 'k', 'v', { value: 'v', expiresAt: now }, now), true);
    assert.equal(await store.get(space, 'k', now), undefined);
  },

  async "only the caller's clock counts"(context) {
    for (const now of [0, 1000.5, context.now + 36_500 * DAY]) {
      await create({ ...context, now }, `${now}`, { expiresAt: now + HOUR });
      assert.equal(await context.store.get(context.space, `${now}`, now), 'v');
      assert.equal(await context.store.get(context.space, `${now}`, now + HOUR + 1), undefined);
    }
  },

  async 'putMany writes 1,000 records over whatever is there'(context) {
    const { store, space, now } = context;
    await store.putMany(space, [], now);
    await create(context, '0');
    await create(context, '1', { hold: { kind: 'lock', until: Infinity } });
    await create(context, 'other');
    const hold = { kind: 'ban', until: now + HOUR } as const;
    const many = range(1000).map((n) => ({ key: `${n}`, entry: { value: `v${n}`, expiresAt: now + DAY, hold } }));
    await store.putMany(space, many, now);
    assertSame(await scanKeys(context, { kind: 'ban', limit: 1000 }), many.map(({ key }) => key).sort());
    assertSame(await scanKeys(context, { kind: 'lock' }), []);
    assertSame(await scanKeys(context, { kind: 'counter' }), ['other']);
    assert.equal(await store.swap(space, '0', 'v', undefined, now), 'v0');
    assert.equal(await store.swap(space, '1', 'v1', undefined, now), true);
    assert.equal(await store.get(space, '999', now + DAY), undefined);
  },

  async 'a record that never expires is kept, with a hold or without'(context) {
    const { store, space, now } = context;
    const later = { ...context, now: now + 36_500 * DAY };
    const value = '[2,[],[],{"total":80}]';
    await create(context, 'counter', { value });
    await create(context, 'lock', { value, hold: { kind: 'lock', until: Infinity } });
    await pruneAll(store, later.now);
    for (const kind of ['counter', 'lock'] as const) {
      assert.equal(await store.get(space, kind, later.now), value);
      assertSame(await scanKeys(later, { kind }), [kind]);
    }
  },

  async 'prune comes to an end, and spares what is live'(context) {
    const { store, space, now } = context;
    const later = now + HOUR;
    const old = range(900).map((n) => ({ key: `old${n}`, entry: { value: 'v', expiresAt: later } }));
    await store.putMany(space, old, now);
    await create(context, 'live', { expiresAt: later + 1 });
    await create(context, 'released', { hold: { kind: 'lock', until: later } });
    await create(context, 'banned', { hold: { kind: 'ban', until: Infinity } });
    await store.increment(space, 'count', DAY, now);
    await pruneAll(store, later);
    assertSame(await scanKeys({ ...context, now: later }, { kind: 'counter' }), ['live', 'released']);
    assertSame(await scanKeys({ ...context, now: later }, { kind: 'ban' }), ['banned']);
    assert.equal((await store.increment(space, 'count', DAY, later)).count, 2);
  },
};
