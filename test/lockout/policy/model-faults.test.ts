import fc from 'fast-check';
import { createLockout, memoryStore } from 'passport-lockout';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { SECOND, testClock } from '../../support/clock.js';
import { FAULTS, faultyLink, withRollBack } from '../../support/faulty-store.js';
import { codeOf, fakeAccounts, rig, SECRET, times, turn } from '../../support/lockout.js';

beforeEach(
  () =>
    void vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'performance'] }),
);
afterEach(() => void vi.useRealTimers());

/** Runs the timers, for deadlines and probes, until `work` has ended. */
async function finished(work) {
  let done = false;
  const result = work.finally(() => (done = true));
  while (!done) await vi.advanceTimersByTimeAsync(50);
  return result;
}

const LIMIT = 4;
const policies = fc.record({
  mode: fc.constantFrom('timed', 'disable'),
  onStoreError: fc.constantFrom('fallback', 'deny'),
});
/** What each of three processes does at once: how many wrong and right passwords, and which write meets a fault. */
const share = (faults) =>
  fc.record({ wrong: fc.nat(2), right: fc.nat(1), fault: fc.constantFrom(undefined, ...faults), skip: fc.nat(3) });
const rounds = (faults, rollBack = fc.constant(0)) =>
  fc.array(fc.record({ shares: fc.array(share(faults), { minLength: 3, maxLength: 3 }), rollBack }), {
    minLength: 1,
    maxLength: 4,
  });

async function play(policy, script) {
  const [clock, store] = [testClock(), withRollBack(memoryStore())];
  // Under a cap the total is a count of wrong answers that nothing clears.
  const options = {
    ...policy,
    limit: LIMIT,
    cap: 100,
    accounts: fakeAccounts('bob'),
    secret: SECRET,
    trustedDevices: true,
    now: clock.now,
  };
  const links = [0, 1, 2].map(() => faultyLink(store));
  const seen = { checked: 0, heard: 0, failures: 0, shut: [0, 0, 0], rolledBack: 0 };
  const processes = links.map((link, index) =>
    createLockout({ ...options, store: link })
      .on('storeError', () => {})
      .on('failure', () => seen.failures++)
      .on('locked', () => seen.shut[index]++)
      .on('disabled', () => seen.shut[index]++),
  );
  const attempt = async (lockout, right) => {
    let ran = false;
    const check = () => {
      ran = true;
      return turn().then(() => right);
    };
    const code = await codeOf(lockout.attempt({ username: 'bob', ip: right ? '192.0.2.1' : '198.51.100.7' }, check));
    if (ran && !right) seen.checked++;
    if (ran && code === 'BAD_CREDENTIALS') seen.heard++;
  };
  for (const { shares, rollBack } of script) {
    const work = shares.map(({ wrong, right, fault, skip }, index) => {
      if (fault) links[index].arm(fault, skip);
      return times(wrong + right, (nth) => attempt(processes[index], nth >= wrong));
    });
    await finished(Promise.all(work));
    for (const link of links) link.arm(undefined, Infinity);
    await vi.advanceTimersByTimeAsync(9 * SECOND);
    await turn();
    clock.advance(SECOND);
    if (rollBack) await store.rollBack(rollBack);
    seen.rolledBack += rollBack;
  }
  await finished(Promise.all(processes.map((lockout) => lockout.close())));
  const status = await createLockout({ ...options, store }).status('bob');
  const audited = (await store.read('lockout:default:audit-auto', { limit: 99 }, clock.now())).length;
  const cutOff = links.filter(({ met }) => met.some((fault) => fault !== 'applied twice')).length;
  return {
    ...seen,
    status,
    audited,
    cutOff,
    met: links.flatMap(({ met }) => met),
    events: seen.shut.reduce((a, b) => a + b),
  };
}

test('three processes whose writes are applied twice stay exact', async () => {
  let met = 0;
  const property = fc.asyncProperty(policies, rounds(['applied twice']), async (policy, script) => {
    const run = await play(policy, script);
    const wrong = Math.min(
      LIMIT,
      script.flatMap(({ shares }) => shares).reduce((sum, one) => sum + one.wrong, 0),
    );
    expect([run.checked, run.failures, run.status.failures, run.status.total ?? 0]).toEqual(Array(4).fill(wrong));
    expect([run.events, run.audited]).toEqual(Array(2).fill(wrong === LIMIT ? 1 : 0));
    met += run.met.length;
  });
  await fc.assert(property, { seed: 20_261_221, numRuns: 60 });
  expect(met).toBeGreaterThan(30);
});

test('under every fault, no wrong password counts twice and no event is lost or doubled', async () => {
  const met = new Set();
  const property = fc.asyncProperty(policies, rounds(FAULTS), async (policy, script) => {
    const run = await play(policy, script);
    expect(run.status.total ?? 0).toBe(run.failures);
    expect(run.failures).toBeLessThanOrEqual(run.checked);
    expect(run.failures).toBeGreaterThanOrEqual(Math.min(run.checked, LIMIT));
    expect(run.status.failures).toBeLessThanOrEqual(run.failures);
    // A process that is cut off enforces the policy alone, so each may report the lock that it made.
    expect([run.events > 0, run.audited]).toEqual([run.status.state !== 'open', run.events]);
    expect(Math.max(...run.shut)).toBeLessThanOrEqual(1);
    expect(run.events).toBeLessThanOrEqual(1 + run.cutOff);
    if (policy.onStoreError === 'deny') expect(run.heard).toBeLessThan(LIMIT);
    expect(run.checked).toBeLessThanOrEqual(LIMIT * (1 + run.cutOff));
    for (const fault of run.met) met.add(fault);
  });
  await fc.assert(property, { seed: 20_261_221, numRuns: Number(process.env.MODEL_RUNS ?? 120) });
  expect(met.size).toBe(FAULTS.length);
});

test('each write that is rolled back gives at most one more check', async () => {
  const property = fc.asyncProperty(policies, rounds([], fc.nat(3)), async (policy, script) => {
    const run = await play(policy, script);
    expect(run.checked).toBeLessThanOrEqual(LIMIT + run.rolledBack);
  });
  await fc.assert(property, { seed: 20_261_221, numRuns: 40 });
});

test.each(FAULTS)("an administrator's change whose write is %s is reported once", async (fault) => {
  const store = faultyLink(memoryStore());
  const app = rig({ store, namespace: 'default' });
  const events = [];
  for (const name of ['disabled', 'unlocked'] as const) app.lockout.on(name, () => events.push(name));
  for (const [change, skip] of [
    ['disable', 0],
    ['unlock', 0],
  ] as const) {
    store.arm(fault, skip);
    await finished(codeOf(app.lockout[change]('bob')));
    await vi.advanceTimersByTimeAsync(9 * SECOND);
    await turn();
  }
  const audit = await store.read('lockout:default:audit', { limit: 9 }, app.clock.now());
  expect([events, audit.length, (await app.lockout.status('bob')).state]).toEqual([
    ['disabled', 'unlocked'],
    2,
    'open',
  ]);
});

test.each(FAULTS)('an unlock link whose write is %s works once', async (fault) => {
  const store = faultyLink(memoryStore());
  const app = rig({ store, secret: SECRET });
  await app.lock('bob');
  const token = await app.lockout.createUnlockToken('bob');
  store.arm(fault);
  let unlocks = 0;
  for (const _ of [1, 2, 3]) {
    if (await finished(app.lockout.redeemUnlockToken(token).catch(() => null))) unlocks++;
    await vi.advanceTimersByTimeAsync(9 * SECOND);
    await turn();
  }
  expect(unlocks).toBe(1);
});
