// Each measurement gets a process of its own: the peers' timers would keep their names alive under the next.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { setImmediate } from 'node:timers/promises';
import { dictionary } from '@zxcvbn-ts/language-common';
import { MemoryStore } from 'express-rate-limit';
import { createLockout, memoryStore } from 'passport-lockout';
import { RateLimiterMemory } from 'rate-limiter-flexible';
import { loadedFirewall } from './lib/firewall.mjs';
import { LIMIT, OURS, PEER, RECOMMENDED, WORDLESS } from './lib/logins.mjs';
import { address, heapUsed, shown, table } from './lib/measure.mjs';

const MILLION = 1_000_000;
const nameOf = (index) => ['user', index, '@example.com'].join('');

function failing(options) {
  const lockout = createLockout(options).on('warning', () => {});
  const fail = (username, ip, password = WORDLESS) =>
    lockout.attempt({ username, ip, password, challengePassed: true }, () => false).catch(() => {});
  return Object.assign(fail, { lockout });
}

async function bytesForEachName(fail) {
  const count = 100_000;
  const before = heapUsed();
  for (let index = 0; index < count; index++) await fail(nameOf(index), address(index, 100));
  const bytes = (heapUsed() - before) / count;
  await fail('so that it is still in use above', '192.0.2.1');
  return `${shown(bytes)} bytes`;
}

const MEASUREMENTS = {
  'A name with one failure': () => bytesForEachName(failing(OURS)),
  'That and its address, under publicSite': () => bytesForEachName(failing(RECOMMENDED)),
  'A name, in rate-limiter-flexible'() {
    const limiter = new RateLimiterMemory(PEER);
    return bytesForEachName((username) => limiter.consume(username));
  },
  'A name, in express-rate-limit'() {
    const store = new MemoryStore();
    store.init({ windowMs: PEER.duration * 1000 });
    return bytesForEachName((username) => store.increment(username));
  },
  async 'A manual ban'() {
    const before = heapUsed();
    const firewall = await loadedFirewall(100_000);
    const bytes = (heapUsed() - before) / 100_000;
    await firewall.close();
    return `${shown(bytes)} bytes`;
  },
  async 'A flood of names, after each million'() {
    const fail = failing(OURS);
    const heaps = [];
    for (let index = 0; index < 1000 * LIMIT; index++) await fail(`locked${index % 1000}`);
    for (let index = 1; index <= 5 * MILLION; index++) {
      await fail(nameOf(index), '192.0.2.1');
      // As a server does, or the store's pruning would stand still.
      if (index % 100 === 0) await setImmediate();
      if (index % MILLION === 0) heaps.push(shown(heapUsed() / 1e6));
    }
    for (let index = 0; index < 1000; index++)
      assert.equal((await fail.lockout.status(`locked${index}`)).state, 'locked');
    return `${heaps.join(', ')} MB, and all of 1,000 locks hold`;
  },
  async 'A million different guesses under perPassword'() {
    const list = dictionary['passwords-common'];
    const store = memoryStore({ maxEntries: 1000 });
    const { swap } = store;
    const words = new Set();
    store.swap = (space, key, ...rest) => {
      if (space.endsWith(':words')) words.add(key);
      return swap.call(store, space, key, ...rest);
    };
    const fail = failing({ ...RECOMMENDED, perAddress: false, perSite: false, store });
    const before = heapUsed();
    for (let index = 0; index < MILLION; index++) {
      const variant = `${list[index % list.length]}${'!'.repeat(index / list.length)}`;
      await fail(nameOf(index), undefined, index % 4 ? variant : `${WORDLESS}${index}`);
    }
    assert.ok(words.size <= list.length);
    const size = (heapUsed() - before) / 1e6;
    assert.ok(await fail.lockout.isSprayed('summer'));
    return `${shown(words.size)} counts, ${shown(size)} MB`;
  },
};

const [name] = process.argv.slice(2);
if (name) {
  Error.stackTraceLimit = 0;
  console.log(await MEASUREMENTS[name]());
} else {
  const run = (one) => String(execFileSync(process.execPath, ['--expose-gc', process.argv[1], one])).trim();
  table(
    'Heap, on the memory store',
    Object.keys(MEASUREMENTS).map((one) => [one, run(one)]),
  );
}
