import { memoryStore } from 'passport-lockout';
import { storeConformance } from 'passport-lockout/testing';
import { expect, it, vi } from 'vitest';
import { STORE_METHODS, type Store } from '../../src/stores/contract.js';

type Flaw = (sound: Store) => Partial<Store>;

const racySwap: Flaw = (sound) => ({
  async swap(space, key, expected, next, now) {
    const found = await sound.get(space, key, now);
    if (found !== expected) return found;
    await sound.putMany(space, [{ key, entry: next ?? { value: 'gone', expiresAt: 0 } }], now);
    return true;
  },
});

const mapKeys =
  (map: (key: string) => string): Flaw =>
  (sound) => ({ swap: (space, key, ...rest) => sound.swap(space, map(key), ...rest) });

const flaws: [flaw: string, caughtBy: string, Flaw][] = [
  ['reads and then writes', 'of 20 first writes', racySwap],
  ['reads and then writes, under a lockout', 'share one exact budget', racySwap],
  ['ignores letter case in keys', 'keys are compared exactly', mapKeys((key) => key.toLowerCase())],
  ['ignores trailing spaces', 'keys are compared exactly', mapKeys((key) => key.trimEnd())],
  ['cuts long keys', 'keys are compared exactly', mapKeys((key) => key.slice(0, 191))],
  ['cuts keys at NUL', 'keys are compared exactly', mapKeys((key) => key.split('\0')[0]!)],
  [
    'joins space and key with a colon',
    'spaces and logs',
    (sound) => ({ increment: (space, key, ...rest) => sound.increment('all', `${space}:${key}`, ...rest) }),
  ],
  [
    'does not say what it found',
    'a wrong guess changes nothing',
    (sound) => ({ swap: async (...args) => (await sound.swap(...args)) === true || undefined }),
  ],
  [
    'reads its own clock',
    "only the caller's clock",
    (sound) => ({ get: (space, key) => sound.get(space, key, Date.now()) }),
  ],
  [
    'expires a moment late',
    'the moment that it expires',
    (sound) => ({ get: (space, key, now) => sound.get(space, key, now - 1) }),
  ],
  ['prunes live records', 'spares what is live', (sound) => ({ prune: (now) => sound.prune(now + 1) })],
  [
    'searches without regard to case',
    'a scan searches letter for letter',
    (sound) => ({
      scan: (space, query, now) => sound.scan(space, { ...query, search: query.search?.toLowerCase() }, now),
    }),
  ],
  [
    'pages by offset',
    'writes between pages',
    (sound) => ({
      async scan(space, { cursor = '0', limit, ...query }, now) {
        const { items } = await sound.scan(space, { ...query, limit: 1000 }, now);
        const end = Number(cursor) + limit;
        return { items: items.slice(Number(cursor), end), next: end < items.length ? `${end}` : undefined };
      },
    }),
  ],
  [
    'slides the window',
    'the first call fixes the window',
    (sound) => ({
      increment: async (space, key, ms, now) => ({
        ...(await sound.increment(space, key, ms, now)),
        resetAt: now + ms,
      }),
    }),
  ],
  [
    'leaves gaps in a log',
    'follows a log during a burst',
    (sound) => ({
      async append(log, entry, now) {
        await sound.append(log, entry, now);
        await sound.append(log, { value: 'rolled back', expiresAt: 0 }, now);
      },
    }),
  ],
  [
    'drops expired entries after the limit',
    'do not shorten a read',
    (sound) => ({
      async read(log, query, now) {
        const all = await sound.read(log, query, 0);
        return (await sound.read(log, query, now)).filter((one) =>
          all.some(({ position }) => position === one.position),
        );
      },
    }),
  ],
];

it.each(flaws)('the suite fails a store that %s', async (_flaw, caughtBy, flaw) => {
  const close = vi.fn();
  const tests = storeConformance(() => {
    const sound = memoryStore();
    const methods = Object.fromEntries(STORE_METHODS.map((method) => [method, sound[method].bind(sound)]));
    return { store: { ...methods, shared: true, ...flaw(sound) } as Store, close };
  });
  const { run } = tests.find(({ name }) => name.includes(caughtBy))!;
  await expect(run()).rejects.toMatchObject({ code: 'ERR_ASSERTION' });
  expect(close).toHaveBeenCalledOnce();
});

it('the suite says what open must give', async () => {
  expect(() => storeConformance(memoryStore() as any)).toThrow('open must be a function');
  await expect(storeConformance(memoryStore as any)[0]!.run()).rejects.toThrow('{ store }');
});
