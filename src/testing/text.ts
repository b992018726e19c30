import assert from 'node:assert/strict';
import { HOUR } from '../options/duration.js';
import { assertSame, create, readLog, scanKeys, type TestGroup } from './context.js';

/** Pairs that some collation, pattern language, key scheme or column width takes for the same. */
const VALUES = [
  ...['bob', 'Bob', 'BOB', 'bob ', ' bob', 'böb', 'bo\u0308b', 'ｂｏｂ', 'b\u200bob', '\ufeffbob', 'bob\r\n', 'bob\t'],
  ...['ss', 'ß', 'i', 'j', 'ı', 'İ', '😀', '😁', '\ufffd', '1', '01', '1.0', '000', 'true', 'null', '__proto__'],
  ...['%', '_', '\\', '\\\\', '*', '?', '.', '[a-z]', '(', 'b%b', 'b_b', "'; --", '"', '{a}', '{}', '}', 'a:b', 'a/b'],
  ...['a', 'b'].flatMap((end) => [`${'x'.repeat(1023)}${end}`, `${'語'.repeat(1023)}${end}`]),
];
const KEYS = [...VALUES, '\0', 'bob\0', 'bob\0x', '\\u0000'];

const SEARCHES = KEYS.filter((key) => key.length < 100);

export const text: TestGroup = {
  async 'keys are compared exactly, and come back as they went in'(context) {
    const { store, space, now } = context;
    const keys = ['', ...KEYS];
    for (const [index, key] of keys.entries()) await create(context, key, { value: `${index}` });
    for (const [index, key] of keys.entries()) assert.equal(await store.get(space, key, now), `${index}`);
    assertSame(await scanKeys(context, { limit: 3 }), keys.toSorted());
    for (const key of keys) assert.equal((await store.increment(space, key, HOUR, now)).count, 1);
  },

  async 'values are compared exactly'(context) {
    const { store, space, now } = context;
    let before: string | undefined;
    for (const value of VALUES) {
      assert.equal(await store.swap(space, 'k', before, { value, expiresAt: Infinity }, now), true);
      for (const guess of [before, value.toUpperCase(), `${value} `]) {
        if (guess !== value) assert.equal(await store.swap(space, 'k', guess, undefined, now), value);
      }
      before = value;
    }
  },

  async 'spaces and logs are compared exactly'(context) {
    const { store, now } = context;
    const long = '-'.repeat(99 - context.space.length);
    const ends = ['a', 'A', 'a:b', 'a.b', 'a_b', 'a-b', 'a:', `${long}a`, `${long}b`];
    for (const end of ends) {
      const own = { ...context, space: context.space + end };
      // "a" with "b:c" and "a:b" with "c" are one key to a store that joins them with a colon.
      const keys = ['b:c', 'c'];
      for (const key of keys) await create(own, key);
      for (const key of keys) assert.equal((await store.increment(own.space, key, HOUR, now)).count, 1);
      await store.append(own.space, { value: end, expiresAt: Infinity }, now);
    }
    for (const end of ends) {
      assertSame(await scanKeys({ ...context, space: context.space + end }, {}), ['b:c', 'c']);
      assertSame(await readLog({ ...context, space: context.space + end }), [end]);
    }
  },

  async 'a value of 1 MB and the longest labels survive'(context) {
    const { store, space, now } = context;
    const value = '😀'.repeat(2 ** 18);
    await create(context, 'k', { value, label: `${'語'.repeat(1023)}!` });
    assert.ok((await store.get(space, 'k', now)) === value, 'The value came back changed.');
    assertSame(await scanKeys(context, { search: '語!' }), ['k']);
    assert.ok((await store.swap(space, 'k', value, undefined, now)) === true, 'The value does not equal itself.');
    await store.append(space, { value, expiresAt: Infinity, label: `${'語'.repeat(2047)}!` }, now);
    assert.ok((await readLog(context, { search: '語!' }))[0] === value, 'The log entry came back changed.');
  },

  async 'a scan searches letter for letter, with no wildcards'(context) {
    const { store, space, now } = context;
    const many = KEYS.map((key) => ({ key, entry: { value: 'bob', expiresAt: Infinity } }));
    await store.putMany(space, many, now);
    for (const search of SEARCHES) {
      const expected = KEYS.filter((key) => key.includes(search)).sort();
      const found = await scanKeys(context, { search });
      assertSame(found, expected, `The search for ${JSON.stringify(search)} is not exact.`);
    }
  },

  async 'a log searches letter for letter, with no wildcards'(context) {
    const { store, space, now } = context;
    for (const [index, label] of KEYS.entries()) {
      await store.append(space, { value: `${index}`, expiresAt: Infinity, label }, now);
    }
    for (const search of SEARCHES) {
      const expected = KEYS.flatMap((label, index) => (label.includes(search) ? [`${index}`] : []));
      const found = await readLog(context, { search, after: 0 });
      assertSame(found, expected, `The search for ${JSON.stringify(search)} is not exact.`);
    }
  },
};
