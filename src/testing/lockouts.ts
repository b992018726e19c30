import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { createLockout } from '../index.js';
import type { Lockout, LockoutOptions } from '../lockout/types.js';
import { STORE_METHODS, type Store } from '../stores/contract.js';
import { type Checks, range, same, type Trial } from './trial.js';

type Fault = 'refuse' | 'hang' | undefined;

/** Two lockouts over the store, the first through a line that can be cut. */
type Rig = { near: Lockout; far: Lockout; cut(how?: Fault): void };

/** The store as if it were across a network, whether or not it is. */
function overLine(store: Store, fault: () => Fault): Store {
  const methods = STORE_METHODS.map((method) => {
    const call = (...args: unknown[]): Promise<unknown> => {
      if (!fault()) return Reflect.apply(store[method], store, args);
      return fault() === 'hang' ? new Promise(() => {}) : Promise.reject(new Error('The test cut the connection.'));
    };
    return [method, call];
  });
  return { ...Object.fromEntries(methods), shared: true };
}

function withLockouts(options: LockoutOptions, check: (rig: Rig) => Promise<void>) {
  return async ({ store, peer, space }: Trial): Promise<void> => {
    let fault: Fault;
    const open = (base: Store): Lockout => {
      const lockout = createLockout({ limit: 3, ...options, namespace: space, store: base });
      lockout.on('warning', () => {});
      return lockout;
    };
    const near = open(overLine(store, () => fault));
    const far = open(overLine(peer, () => undefined));
    try {
      await check({
        near,
        far,
        cut: (how) => {
          fault = how;
        },
      });
    } finally {
      fault = undefined;
      await Promise.all([near.close(), far.close()]);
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

export const lockouts: Checks = {
  'two lockouts share one exact budget': withLockouts({}, async ({ near, far }) => {
    assert.equal(await guess(near, far), 3);
    const logins = await Promise.all(range(20).map((n) => attempt(n % 2 ? near : far, 'bob', right)));
    same(logins, Array(20).fill('in'));
    const { items } = await far.list({ state: 'locked' });
    same(
      items.map(({ username }) => username),
      ['alice'],
    );
  }),

  'in an outage the limit holds, and the lock is written back': withLockouts({}, async ({ near, far, cut }) => {
    cut('refuse');
    assert.equal(await guess(near), 3);
    assert.equal(await attempt(near, 'bob', right), 'in');
    cut();
    await eventually('The lock did not reach the store.', async () => (await far.status('alice')).state === 'locked');
    assert.equal(await attempt(far, 'alice', right), 'RATE_LIMITED');
  }),

  "with 'deny', a hung store refuses all until it is back": withLockouts(
    { onStoreError: 'deny' },
    async ({ near, cut }) => {
      cut('hang');
      assert.equal(await attempt(near, 'bob', right), 'STORE_UNAVAILABLE');
      assert.equal(await guess(near), 0);
      cut();
      await eventually('The lockout did not recover.', async () => (await attempt(near, 'bob', right)) === 'in');
    },
  ),
};
