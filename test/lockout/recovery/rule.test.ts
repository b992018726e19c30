import fc from 'fast-check';
import { createLockout, memoryStore } from 'passport-lockout';
import { expect, test } from 'vitest';
import { lockoutInternals } from '../../../src/lockout/internals.js';
import { DAY, HOUR, MINUTE, SECOND, testClock } from '../../support/clock.js';
import { codeOf, fakeAccounts, SECRET, times, watched } from '../../support/lockout.js';

const PASSWORD = 'Summer2031!';
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const count = (min, max) => fc.integer({ min, max });

const policies = fc
  .record({
    limit: count(1, 4),
    within: fc.constantFrom('10m', '24h', 'forever'),
    lockFor: fc.constantFrom('1s', ['5m', '1h'], '400d'),
    ending: fc.constantFrom({}, {}, { mode: 'disable' }, { disableAfterLocks: 2 }),
    users: fc.constantFrom('none', 'column', 'column', 'no column'),
    overLeastCap: fc.option(count(0, 8), { nil: undefined }),
    challengeAfter: maybe(count(0, 3)),
    perAddress: maybe(fc.record({ limit: count(1, 6) })),
    perSite: maybe(fc.record({ limit: count(1, 12), lockFor: fc.constantFrom('15m', '400d') })),
    perPassword: maybe(fc.record({ limit: count(1, 3) })),
    ignoreRepeats: fc.boolean(),
    onStoreError: fc.constantFrom('fallback', 'deny'),
  })
  .map(({ ending, users, overLeastCap, ...policy }: any) => {
    const cap = users === 'none' || overLeastCap === undefined ? undefined : 5 * policy.limit + overLeastCap;
    const challengeAfter = policy.challengeAfter === undefined ? undefined : policy.challengeAfter % policy.limit;
    return { ...policy, ...ending, users, cap, challengeAfter, perPassword: cap && policy.perPassword };
  });

const ACTS = ['guess', 'guess', 'guess', 'spray', 'typo', 'login', 'old device', 'old device', 'ask', 'lose mail'];
const steps = fc.array(
  fc.record({
    act: fc.constantFrom(...ACTS, 'use link elsewhere', 'outage'),
    on: count(0, 1),
    size: count(1, 6),
    wait: fc.constantFrom(0, 0, 0, SECOND, 2 * SECOND, 6 * MINUTE, 59 * MINUTE, 25 * HOUR, 200 * DAY),
  }),
  { minLength: 5, maxLength: 40, size: 'max' },
);

/** Two processes on one store, alice's mailbox, and all that can be done to her account. */
function site({ users, ...policy }) {
  const [clock, inner, mailbox] = [testClock(), memoryStore(), []];
  const { setEnabled, ...rows } = fakeAccounts('alice');
  const accounts = { none: undefined, column: { ...rows, setEnabled }, 'no column': rows }[users];
  const shared = { ...policy, accounts, secret: SECRET, trustedDevices: true, links: 'own', now: clock.now };
  const processes = [0, 1].map(() => {
    const store = watched(inner);
    const lockout = createLockout({ ...shared, store } as any);
    lockout.on('warning', () => {}).on('storeError', () => {});
    return { store, lockout, internals: lockoutInternals(lockout), cutOffChecks: 0 };
  });
  let [made, strangersChecks] = [0, 0];
  const ip = () => `10.${++made >> 8}.${made & 255}.1`;
  const username = accounts ? 'alice@example.com' : 'alice';
  const type = ({ lockout }, password, more = {}) =>
    codeOf(lockout.attempt({ username, password, ip: ip(), ...more }, () => password === PASSWORD));
  const ask = ({ lockout }) => lockout.createUnlockToken(username, { ip: ip() }).catch(() => null);
  async function reconnect(process) {
    process.store.down = false;
    clock.advance(SECOND);
    await process.lockout.status('anyone');
    await process.internals.link.background.finished();
  }
  const acts = {
    guess: (process, size) =>
      times(size, (index) => {
        const who = { username: 'alice', password: `x${++made}`, ip: `192.0.2.${index}`, challengePassed: true };
        const check = () => void (process.store.down ? process.cutOffChecks++ : strangersChecks++);
        return codeOf(process.lockout.attempt(who, check));
      }),
    spray: (process, size) =>
      times(size, () => type(process, 'summer1', { username: `user${++made}`, challengePassed: true })),
    typo: (process, size) => times(size, () => type(process, `typo${++made}`)),
    login: (process) => type(process, PASSWORD),
    async 'old device'(process, size) {
      for (let device = 0; device < size; device++) {
        const deviceToken = await process.lockout.issueDeviceToken('alice').catch(() => undefined);
        await times(2, () => type(process, `typo${++made}`, { deviceToken }));
      }
    },
    async ask(process) {
      const token = await ask(process);
      if (token) mailbox.unshift(token);
    },
    async 'lose mail'(process, size) {
      for (let request = 0; request < size; request++) {
        const token = await ask(process);
        if (token) await process.internals.links.failed(token);
      }
    },
    async 'use link elsewhere'(process) {
      await acts.ask(process);
      await process.lockout.redeemUnlockToken(mailbox[0]).catch(() => {});
    },
    outage: (process) => (process.store.down ? reconnect(process) : Object.assign(process.store, { down: true })),
  };

  /** On a new browser, with no challenge and a new address for each request. Gives how she got in, if she did. */
  async function owner() {
    const [first, second] = processes;
    if ((await type(first, PASSWORD)) === 'ok') return 'at once';
    await acts.ask(second);
    const redeemed = await second.lockout.redeemUnlockToken(mailbox[0]);
    // The time that an unlock may take to reach another process.
    clock.advance(2 * SECOND);
    if (!redeemed) return undefined;
    expect(await type(first, PASSWORD, { deviceToken: redeemed.deviceToken })).toBe('ok');
    return 'by link';
  }
  return { clock, processes, acts, reconnect, owner, strangersChecks: () => strangersChecks };
}

test('whatever came before, the owner gets in on a new browser, and strangers never pass the cap', async () => {
  const seen = { 'at once': 0, 'by link': 0, 'after the gap': 0, capped: 0 };
  const property = fc.asyncProperty(policies, steps, async (policy, script) => {
    const { clock, processes, acts, reconnect, owner, strangersChecks } = site(policy);
    const links = [];
    try {
      for (const { act, on, size, wait } of script) {
        clock.advance(wait);
        await acts[act](processes[on], size);
        if (act === 'lose mail' || act === 'use link elsewhere') links.push(clock.now());
      }
      for (const process of processes) await reconnect(process);
      let way = await owner();
      if (!way) {
        // The one reason to wait: links were used or lost a moment ago, and the hour's waivers are gone.
        expect(links.at(-1)).toBeGreaterThan(clock.now() - 5 * MINUTE);
        seen['after the gap']++;
        clock.advance(5 * MINUTE);
        way = await owner();
      }
      expect(way).toBeDefined();
      seen[way!]++;
      if (!policy.cap) return;
      const share = policy.cap - 4 * policy.limit;
      expect(strangersChecks()).toBeLessThanOrEqual(share);
      for (const { cutOffChecks } of processes)
        expect(cutOffChecks).toBeLessThanOrEqual(policy.onStoreError === 'deny' ? 0 : share);
      if (strangersChecks() === share) seen.capped++;
    } finally {
      await Promise.all(processes.map(({ lockout }) => lockout.close()));
    }
  });
  await fc.assert(property, { seed: Number(process.env.SEED ?? 20), numRuns: Number(process.env.RUNS ?? 200) });
  for (const runs of Object.values(seen)) expect(runs).toBeGreaterThan(0);
  expect(seen['by link']).toBeGreaterThan(seen['at once']);
});
