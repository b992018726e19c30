import assert from 'node:assert/strict';
import { DAY, HOUR } from '../options/duration.js';
import { type Checks, logged, pruneAll, range, same, type Trial } from './trial.js';

/** Appends one entry for each life, with its index as its value. Gives the first one's position. */
async function fill({ store, peer, space, now }: Trial, lives: number[]): Promise<number> {
  for (const [n, life] of lives.entries()) {
    const entry = { value: `${n}`, expiresAt: now + life, label: n % 2 ? 'odd' : undefined };
    await (n % 2 ? peer : store).append(space, entry, now);
  }
  const [first] = await store.read(space, { after: 0, limit: 1 }, now);
  assert.ok(first && Number.isSafeInteger(first.position), 'The first entry has no whole position above 0.');
  return first.position;
}

export const logs: Checks = {
  async 'entries come newest first, at positions with no gaps'(trial) {
    const { store, space, now } = trial;
    same(await logged(trial), []);
    const first = await fill(trial, Array(12).fill(Infinity));
    const all = range(12).map((n) => ({ position: first + n, value: `${n}` }));
    same(await store.read(space, { limit: 100 }, now), all.toReversed());
    same(await store.read(space, { after: 0, limit: 100 }, now), all);
  },

  async 'equal entries are each kept'(trial) {
    for (const _ of range(3)) await trial.store.append(trial.space, { value: 'v', expiresAt: Infinity }, trial.now);
    same(await logged(trial), ['v', 'v', 'v']);
  },

  async 'after, before, search and limit work together'(trial) {
    const first = await fill(trial, Array(8).fill(DAY));
    same(await logged(trial, { limit: 2 }), ['7', '6']);
    same(await logged(trial, { before: first + 3, limit: 2 }), ['2', '1']);
    same(await logged(trial, { after: first + 3, limit: 2 }), ['4', '5']);
    same(await logged(trial, { after: first, before: first + 3 }), ['1', '2']);
    same(await logged(trial, { after: first + 7 }), []);
    same(await logged(trial, { before: first }), []);
    same(await logged(trial, { search: 'dd', before: first + 7, limit: 2 }), ['5', '3']);
    same(await logged(trial, { search: 'dd', after: first + 1 }), ['3', '5', '7']);
    same(await logged(trial, { search: '3' }), []);
  },

  async 'expired entries are passed over, and do not shorten a read'(trial) {
    await fill(trial, [HOUR, Infinity, DAY, HOUR, HOUR, HOUR, DAY, HOUR]);
    assert.equal((await logged({ ...trial, now: trial.now + HOUR - 1 })).length, 8);
    const later = { ...trial, now: trial.now + HOUR };
    same(await logged(later, { limit: 2 }), ['6', '2']);
    same(await logged(later, { after: 0, limit: 3 }), ['1', '2', '6']);
    await pruneAll(trial.store, later.now);
    same(await logged(later), ['6', '2', '1']);
  },

  async 'positions never go back, even when all has expired and been pruned'(trial) {
    const { store, space } = trial;
    const last = (await fill(trial, [HOUR, HOUR, HOUR])) + 2;
    const later = { ...trial, now: trial.now + DAY };
    await pruneAll(store, later.now);
    same(await logged(later), []);
    await store.append(space, { value: 'next', expiresAt: Infinity }, later.now);
    same(await logged(later, { after: last }), ['next']);
  },
};
