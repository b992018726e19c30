import assert from 'node:assert/strict';
import { HOUR } from '../options/duration.js';
import type { Store } from '../stores/contract.js';
import { type Checks, create, range, same, scanned, type Trial } from './trial.js';

/** Starts `count` calls at once over both connections, and lets all finish even if one fails. */
async function together<T>({ store, peer }: Trial, count: number, call: (store: Store, n: number) => Promise<T>) {
  const calls = range(count).map((n) => call(n % 2 ? peer : store, n));
  await Promise.allSettled(calls);
  return Promise.all(calls);
}

async function expectOneWinner(trial: Trial, key: string, expected: string | undefined): Promise<void> {
  const { space, now } = trial;
  const results = await together(trial, 20, (store, n) =>
    store.swap(space, key, expected, { value: `${n}`, expiresAt: Infinity }, now),
  );
  const winner = `${results.indexOf(true)}`;
  const losers = results.filter((result) => result !== true);
  same(losers, Array(19).fill(winner), 'One swap must win, and the others must give its value.');
  assert.equal(await trial.store.get(space, key, now), winner);
}

export const concurrency: Checks = {
  async 'of 20 first writes, one wins and none fails'(trial) {
    for (const round of range(5)) await expectOneWinner(trial, `${round}`, undefined);
  },

  async 'of 20 writes over a live or an expired record, one wins'(trial) {
    await create(trial, 'live');
    await create(trial, 'expired', { expiresAt: trial.now + HOUR });
    await expectOneWinner(trial, 'live', 'v');
    await expectOneWinner({ ...trial, now: trial.now + HOUR }, 'expired', undefined);
  },

  async 'of 20 deletions, one wins'(trial) {
    await create(trial, 'k');
    const results = await together(trial, 20, (store) => store.swap(trial.space, 'k', 'v', undefined, trial.now));
    const told = results.filter((result) => result !== undefined);
    same(told, [true]);
  },

  async 'no update is lost, while the record comes and goes'(trial) {
    const { space, now } = trial;
    // Counts 48 steps modulo 5, with an absent record for 0.
    await together(trial, 8, async (store) => {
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
    assert.equal(await trial.store.get(space, 'k', now), '3');
  },

  async 'overlapping calls of putMany all succeed'(trial) {
    const keys = range(50).map(String);
    await together(trial, 4, (store, n) => {
      const many = keys.map((key) => ({ key, entry: { value: `${n}`, expiresAt: Infinity } }));
      return store.putMany(trial.space, n < 2 ? many : many.reverse(), trial.now);
    });
    same(await scanned(trial, {}), keys.sort());
  },

  async 'prune never takes a record that was just written again'(trial) {
    const { store, peer, space, now } = trial;
    const keys = range(40).map(String);
    const many = keys.map((key) => ({ key, entry: { value: 'old', expiresAt: now + HOUR } }));
    await store.putMany(space, many, now);
    const later = { ...trial, now: now + HOUR };
    await together(trial, 44, async (_, n) => {
      await (n % 11 === 10 ? peer.prune(later.now) : create(later, `${n - Math.floor(n / 11)}`));
    });
    same(await scanned(later, {}), keys.sort());
  },

  async 'each increment gets a count of its own, in a new window too'(trial) {
    for (const now of [trial.now, trial.now + HOUR]) {
      const results = await together(trial, 200, (store) => store.increment(trial.space, 'k', HOUR, now));
      const expected = range(200).map((n) => ({ count: n + 1, resetAt: now + HOUR }));
      results.sort((a, b) => a.count - b.count);
      same(results, expected, 'The counts are not 1 to 200 in one window.');
    }
  },

  async 'a reader that follows a log during a burst misses nothing'(trial) {
    const { peer, space, now } = trial;
    const seen: { position: number; value: string }[] = [];
    const follow = async (): Promise<void> => {
      seen.push(...(await peer.read(space, { after: seen.at(-1)?.position ?? 0, limit: 1000 }, now)));
    };
    await together(trial, 21, async (store, writer) => {
      for (const n of range(writer < 20 ? 5 : 30)) {
        await (writer < 20 ? store.append(space, { value: `${writer * 5 + n}`, expiresAt: Infinity }, now) : follow());
      }
    });
    await follow();
    same(seen.map(({ value }) => value).sort(), range(100).map(String).sort());
    const offsets = seen.map(({ position }) => position - (seen[0]?.position ?? 0));
    same(offsets, range(100));
  },
};
