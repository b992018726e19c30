import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { createLockout } from '../lockout/create.js';
import type { Lockout, LockoutOptions } from '../lockout/types.js';
import { STORE_METHODS, type Store } from '../stores/contract.js';
import { assertSame, range, type TestContext, type TestGroup } from './context.js';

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
    assertSame(
      items.map(({ username }) => username),
      ['alice'],
    );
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
    const failures = () =>
      flaky.status('alice').then(
        (status) => status.failures,
        () => undefined,
      );
    await eventually('The lockout did not recover.', async () => (await failures()) !== undefined);
    assert.equal(await failures(), 1);
    assert.equal(await guess(flaky, steady), 2);
  }),

  "with 'deny', a hung store refuses all until it is back": withLockouts(
    { onStoreError: 'deny' },
    async ({ flaky, cut }) => {
      cut('hang');
      assert.equal(await attempt(flaky, 'bob', right), 'STORE_UNAVAILABLE');
      assert.equal(await guess(flaky), 0);
      cut();
      await eventually('The lockout did not recover.', async () => (await attempt(flaky, 'bob', right)) === 'in');
    },
  ),
};
