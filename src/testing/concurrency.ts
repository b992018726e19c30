import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { createLockout } from '../lockout/create.js';
import type { Lockout, LockoutOptions } from '../lockout/types.js';
import { HOUR } from '../options/duration.js';
import { STORE_METHODS, type Store } from '../stores/contract.js';
import { assertSame, create, range, scanKeys, type TestContext, type TestGroup } from './context.js';

/** Starts `count` calls at once over both connections, and lets all finish even if one fails. */
async function concurrently<T>(
  { store, peer }: TestContext,
  count: number,
  call: (store: Store, n: number) => Promise<T>,
) {
  const calls = range(count).map((n) => call(n % 2 ? peer : store, n));
  await Promise.allSettled(calls);
  return Promise.all(calls);
}

async function expectOneWinner(context: TestContext, key: string, expected: string | undefined): Promise<void> {
  const { space, now } = context;
  const results = await concurrently(context, 20, (store, n) =>
    store.swap(space, key, expected, { value: `${n}`, expiresAt: Infinity }, now),
  );
  const winner = `${results.indexOf(true)}`;
  const losers = results.filter((result) => result !== true);
  assertSame(losers, Array(19).fill(winner), 'One swap must win, and the others must give its value.');
  assert.equal(await context.store.get(space, key, now), winner);
}

export const concurrency: TestGroup = {
  async 'of 20 first writes, one wins and none fails'(context) {
    for (const round of range(5)) await expectOneWinner(context, `${round}`, undefined);
  },

  async 'of 20 writes over a live or an expired record, one wins'(context) {
    await create(context, 'live');
    await create(context, 'expired', { expiresAt: context.now + HOUR });
    await expectOneWinner(context, 'live', 'v');
    await expectOneWinner({ ...context, now: context.now + HOUR }, 'expired', undefined);
  },

  async 'of 20 deletions, one wins'(context) {
    await create(context, 'k');
    const results = await concurrently(context, 20, (store) =>
      store.swap(context.space, 'k', 'v', undefined, context.now),
    );
    const told = results.filter((result) => result !== undefined);
    assertSame(told, [true]);
  },

  async 'no update is lost, while the record comes and goes'(context) {
    const { space, now } = context;
    // Counts 48 steps modulo 5, with an absent record for 0.
    await concurrently(context, 8, async (store) => {
      let guess: string | undefined;
      for (let steps = 0, tries = 0; steps < 6; tries++) {
        assert.ok(tries < 1000, 'A swap keeps failing with the value that it gave.');
        const sum = (Number(guess ?? 0) + 1) % 5;
        const next = sum === 0 ? undefined : { value: `${sum}`, expiresAt: Infinity };
        const found = await store.swap(space, 'k', guess, next, now);
        if (found === true) steps++;
        guess = found === true ? next?.value : found;
      }
    });
    assert.equal(await context.store.get(space, 'k', now), '3');
  },

  async 'overlapping calls of putMany all succeed'(context) {
    const keys = range(50).map(String);
    await concurrently(context, 4, (store, n) => {
      const many = keys.map((key) => ({ key, entry: { value: `${n}`, expiresAt: Infinity } }));
      return store.putMany(context.space, n < 2 ? many : many.reverse(), context.now);
    });
    assertSame(await scanKeys(context, {}), keys.sort());
  },

  async 'prune never takes a record that was just written again'(context) {
    const { store, peer, space, now } = context;
    const keys = range(40).map(String);
    const many = keys.map((key) => ({ key, entry: { value: 'old', expiresAt: now + HOUR } }));
    await store.putMany(space, many, now);
    const later = { ...context, now: now + HOUR };
    await concurrently(context, 44, async (_, n) => {
      await (n % 11 === 10 ? peer.prune(later.now) : create(later, `${n - Math.floor(n / 11)}`));
    });
    assertSame(await scanKeys(later, {}), keys.sort());
  },

  async 'each increment gets a count of its own, in a new window too'(context) {
    for (const now of [context.now, context.now + HOUR]) {
      const results = await concurrently(context, 200, (store) => store.increment(context.space, 'k', HOUR, now));
      const expected = range(200).map((n) => ({ count: n + 1, resetAt: now + HOUR }));
      results.sort((a, b) => a.count - b.count);
      assertSame(results, expected, 'The counts are not 1 to 200 in one window.');
    }
  },

  async 'a reader that follows a log during a burst misses nothing'(context) {
    const { peer, space, now } = context;
    const seen: { position: number; value: string }[] = [];
    const follow = async (): Promise<void> => {
      seen.push(...(await peer.read(space, { after: seen.at(-1)?.position ?? 0, limit: 1000 }, now)));
    };
    await concurrently(context, 21, async (store, writer) => {
      for (const n of range(writer < 20 ? 5 : 30)) {
        await (writer < 20 ? store.append(space, { value: `${writer * 5 + n}`, expiresAt: Infinity }, now) : follow());
      }
    });
    await follow();
    assertSame(seen.map(({ value }) => value).sort(), range(100).map(String).sort());
    const offsets = seen.map(({ position }) => position - (seen[0]?.position ?? 0));
    assertSame(offsets, range(100));
  },
};

type Fault = 'refuse' | 'hang' | 'lose replies' | undefined;

/** Two lockouts over the store, the first through a connection that can be cut. */
type LockoutPair = { flaky: Lockout; steady: Lockout; cut(how?: Fault): void };

/** The store as if it were across a network, whether or not it is. */
function withFaults(store: Store, fault: () => Fault): Store {
  const methods = STORE_METHODS.map((method) => {
    const call = (...args: unknown[]): Promise<unknown> => {
      if (!fault()) return Reflect.apply(store[method], store, args);
      if (fault() === 'hang') return new Promise(() => {});
      const applied = fault() === 'lose replies' && method === 'swap' && Reflect.apply(store[method], store, args);
      return Promise.resolve(applied).then(() => Promise.reject(new Error('The test cut the connection.')));
    };
    return [method, call];
  });
  return { ...Object.fromEntries(methods), shared: true };
}

function withLockouts(options: LockoutOptions, check: (pair: LockoutPair) => Promise<void>) {
  return async ({ store, peer, space }: TestContext): Promise<void> => {
    let fault: Fault;
    const open = (base: Store): Lockout => {
      const lockout = createLockout({ limit: 3, ...options, namespace: space, store: base });
      lockout.on('warning', () => {});
      return lockout;
    };
    const flaky = open(withFaults(store, () => fault));
    const steady = open(withFaults(peer, () => undefined));
    const cut = (how?: Fault): void => {
      fault = how;
    };
    try {
      await check({ flaky, steady, cut });
    } finally {
      fault = undefined;
      await Promise.all([flaky.close(), steady.close()]);
    }
  };
}

/** Gives `'in'`, or the code of the refusal. */
function attempt(lockout: Lockout, username: string, check: () => unknown): Promise<unknown> {
  return lockout.attempt({ username }, check).then(
    () => 'in',
    (error) => error.code ?? error,
  );
}

/** Sends 30 wrong answers at once, and gives the number that were checked. */
async function guess(...lockouts: Lockout[]): Promise<number> {
  let checks = 0;
  const wrong = async (): Promise<false> => {
    checks++;
    return sleep(1, false as const);
  };
  await Promise.all(range(30).map((n) => attempt(lockouts[n % lockouts.length] as Lockout, 'alice', wrong)));
  return checks;
}

async function eventually(claim: string, holds: () => Promise<boolean>): Promise<void> {
  const giveUpAt = performance.now() + 15_000;
  while (!(await holds())) {
    assert.ok(performance.now() < giveUpAt, claim);
    await sleep(50);
  }
}

const right = (): true => true;

export const lockouts: TestGroup = {
  'two lockouts share one exact budget': withLockouts({}, async ({ flaky, steady }) => {
    assert.equal(await guess(flaky, steady), 3);
    const logins = await Promise.all(range(20).map((n) => attempt(n % 2 ? flaky : steady, 'bob', right)));
    assertSame(logins, Array(20).fill('in'));
    const { items } = await steady.list({ state: 'locked' });
    const locked = items.map(({ username }) => username);
    assertSame(locked, ['alice']);
  }),

  'in an outage the limit holds, and the lock is written back': withLockouts({}, async ({ flaky, steady, cut }) => {
    cut('refuse');
    assert.equal(await guess(flaky), 3);
    assert.equal(await attempt(flaky, 'bob', right), 'in');
    cut();
    const isLocked = async () => (await steady.status('alice')).state === 'locked';
    await eventually('The lock did not reach the store.', isLocked);
    assert.equal(await attempt(steady, 'alice', right), 'RATE_LIMITED');
  }),

  'a failure whose reply was lost counts once': withLockouts({}, async ({ flaky, steady, cut }) => {
    await attempt(flaky, 'alice', () => cut('lose replies'));
    assert.equal((await steady.status('alice')).failures, 1);
    cut();
    await eventually('The lockout did not recover.', () => flaky.status('alice').then(right, () => false));
    assert.equal((await flaky.status('alice')).failures, 1);
    assert.equal(await guess(flaky, steady), 2);
  }),

  "with 'deny', a hung store refuses all until it is back": withLockouts(
    { onStoreError: 'deny' },
    async ({ flaky, cut }) => {
      // A store that has never answered would be awaited for longer.
      assert.equal(await attempt(flaky, 'bob', right), 'in');
      cut('hang');
      assert.equal(await attempt(flaky, 'bob', right), 'STORE_UNAVAILABLE');
      assert.equal(await guess(flaky), 0);
      cut();
      await eventually('The lockout did not recover.', async () => (await attempt(flaky, 'bob', right)) === 'in');
    },
  ),
};
