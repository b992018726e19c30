import assert from 'node:assert/strict';
import { DAY, HOUR } from '../options/duration.js';
import { packCursor } from '../options/paging.js';
import { assertSame, create, pruneAll, range, scanKeys, type TestContext, type TestGroup } from './context.js';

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

const HOLDS = ['lock', 'disable', 'ban'] as const;
const KINDS = [...HOLDS, 'counter'] as const;

/** Writes 300 locks, half of them with one and the same deadline, and gives their keys. */
async function fill({ store, space, now }: TestContext): Promise<string[]> {
  const many = range(300).map((n) => {
    const hold = { kind: 'lock', until: n % 2 ? Infinity : now + HOUR + n } as const;
    return { key: `${['a', 'B', 'é'][n % 3]}${n}`, entry: { value: 'v', expiresAt: Infinity, hold } };
  });
  await store.putMany(space, many, now);
  return many.map(({ key }) => key).sort();
}

export const scans: TestGroup = {
  async 'a record is found under its kind alone, with its value'(context) {
    const { store, space, now } = context;
    assertSame(await store.scan(space, { kind: 'ban', limit: 10 }, now), { items: [] });
    await create(context, 'counter', { value: 'a counter' });
    for (const kind of HOLDS)
      await create(context, kind, { value: `a ${kind}`, hold: { kind, until: Infinity }, label: 'l' });
    for (const kind of KINDS) {
      assertSame(await scanKeys(context, { kind }), [kind]);
      let found = await store.scan(space, { kind, limit: 10 }, now);
      while (found.items.length === 0) found = await store.scan(space, { kind, limit: 10, cursor: found.next }, now);
      assertSame(found.items, [{ key: kind, value: `a ${kind}` }]);
    }
  },

  async 'a write moves a record from kind to kind'(context) {
    const { store, space, now } = context;
    await create(context, 'k');
    for (const kind of [...KINDS, 'ban', undefined] as const) {
      const hold = kind && kind !== 'counter' ? { kind, until: now + HOUR } : undefined;
      assert.equal(await store.swap(space, 'k', 'v', kind && { value: 'v', expiresAt: now + DAY, hold }, now), true);
      for (const other of KINDS) assertSame(await scanKeys(context, { kind: other }), other === kind ? ['k'] : []);
    }
  },

  async 'a hold that ends leaves a counter, and expiry leaves nothing'(context) {
    const { now } = context;
    const at = (later: number): TestContext => ({ ...context, now: now + later });
    for (const kind of HOLDS) await create(context, kind, { expiresAt: now + DAY, hold: { kind, until: now + HOUR } });
    await create(context, 'ended', { expiresAt: now + DAY, hold: { kind: 'lock', until: now } });
    await create(context, 'expires first', { expiresAt: now + HOUR - 1, hold: { kind: 'lock', until: Infinity } });
    for (const kind of HOLDS) assertSame(await scanKeys(at(HOUR - 1), { kind }), [kind]);
    assertSame(await scanKeys(at(HOUR - 1), { kind: 'counter' }), ['ended']);
    for (const kind of HOLDS) assertSame(await scanKeys(at(HOUR), { kind }), []);
    assertSame(await scanKeys(at(HOUR), { kind: 'counter', limit: 1 }), ['ban', 'disable', 'ended', 'lock']);
    for (const kind of KINDS) assertSame(await scanKeys(at(DAY), { kind }), []);
    await create(at(DAY), 'lock');
    assertSame(await scanKeys(at(DAY), { kind: 'counter' }), ['lock']);
  },

  async 'a search looks in the label, or else the key, and never the value'(context) {
    const { store, space, now } = context;
    await create(context, 'malice');
    await create(context, 'id:1', { label: 'alice@example.com' });
    await create(context, 'alice', { label: 'bob' });
    await create(context, 'alice2', { label: '' });
    await create(context, 'carol', { value: 'alice' });
    assertSame(await scanKeys(context, { search: 'alice', limit: 1 }), ['id:1', 'malice']);
    assert.equal((await scanKeys(context, { search: '' })).length, 5);
    await store.swap(space, 'id:1', 'v', { value: 'v', expiresAt: Infinity }, now);
    assertSame(await scanKeys(context, { search: 'alice' }), ['malice']);
  },

  async 'keyedPrefix hides no record that is wanted'(context) {
    const { store, space, now } = context;
    const many = range(600).map((n) => {
      const label = n % 2 ? undefined : `label ${n + 1}`;
      return { key: `${label ? 'id ' : ''}name ${n}`, entry: { value: 'v', expiresAt: Infinity, label } };
    });
    await store.putMany(space, many, now);
    const wanted = many.filter(({ key, entry }) => (entry.label ?? key).includes('7')).map(({ key }) => key);
    for (const limit of [3, 1000])
      assertSame(await scanKeys(context, { search: '7', keyedPrefix: 'name', limit }), wanted.sort());
  },

  async 'each record is on exactly one page'(context) {
    const keys = await fill(context);
    for (const limit of [7, 100, 299, 300, 1000]) assertSame(await scanKeys(context, { kind: 'lock', limit }), keys);
    const some = keys.filter((key) => key.includes('B1'));
    assertSame(await scanKeys(context, { kind: 'lock', search: 'B1', limit: 4 }), some);
  },

  async 'writes between pages neither hide nor repeat other records'(context) {
    const { store, space, now } = context;
    const keys = await fill(context);
    let added = 0;
    const found = await scanKeys(context, { kind: 'lock', limit: 7 }, async (page) => {
      for (const key of page.slice(-2)) await store.swap(space, key, 'v', undefined, now);
      await create(context, `new${added++}`, { hold: { kind: 'lock', until: Infinity } });
    });
    const original = found.filter((key) => !key.startsWith('new'));
    assertSame(original, keys);
  },

  async 'a cursor works on another connection'(context) {
    const { store, peer, space, now } = context;
    await fill(context);
    const { next } = await store.scan(space, { kind: 'lock', limit: 10 }, now);
    const query = { kind: 'lock', limit: 10, cursor: next } as const;
    assertSame(await peer.scan(space, query, now), await store.scan(space, query, now));
  },

  async 'a made-up cursor is BAD_INPUT'({ store, space, now }) {
    for (const cursor of ['not a cursor \0', packCursor({ gt: '' }), packCursor([-1, {}]), packCursor(null)]) {
      await assert.rejects(store.scan(space, { kind: 'lock', limit: 10, cursor }, now), { code: 'BAD_INPUT' });
    }
  },
};
