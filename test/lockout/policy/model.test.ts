import fc from 'fast-check';
import { createLockout, memoryStore } from 'passport-lockout';
import { expect, test } from 'vitest';
import { DAY, HOUR, MINUTE, SECOND, testClock } from '../../support/clock.js';
import { codeOf, deferred, turn, watched } from '../../support/lockout.js';

const LEASE = 30 * SECOND;
const LADDER = [MINUTE, HOUR];

/** The policy for one name, written as plainly as possible and sharing no code with the real one. */
class Model {
  failures = [];
  flying = new Set<any>();
  locks = 0;
  lockedUntil = 0;
  quietSince = 0;
  disabled = false;

  constructor(readonly policy) {}

  tick(now) {
    if (this.lockedUntil && this.lockedUntil <= now) [this.failures, this.lockedUntil] = [[], 0];
    if (!this.lockedUntil && !this.disabled)
      this.failures = this.failures.filter(({ at }) => now - at < this.policy.within);
    if (now - this.quietSince >= DAY) this.locks = 0;
    for (const check of this.flying) if (now - check.at >= LEASE) this.flying.delete(check);
  }

  get refusal() {
    return this.disabled ? 'ACCOUNT_DISABLED' : this.lockedUntil ? 'RATE_LIMITED' : undefined;
  }

  get full() {
    return this.failures.length + this.flying.size >= this.policy.limit;
  }

  finish(check, answer, now) {
    const inTime = this.flying.delete(check);
    if (answer === 'fault') return 'fault';
    if (!inTime) return 'CHECK_TIMEOUT';
    if (this.refusal) return this.refusal;
    if (answer === 'right') {
      this.failures = this.failures.filter(({ ip }) => ip !== check.ip);
      if (this.failures.length === 0) this.locks = 0;
      return 'ok';
    }
    this.quietSince = now;
    if (this.failures.push({ at: now, ip: check.ip }) < this.policy.limit) return 'BAD_CREDENTIALS';
    if (++this.locks === this.policy.disableAfterLocks) this.disabled = true;
    else this.lockedUntil = this.quietSince = now + LADDER[Math.min(this.locks, 2) - 1];
    return 'RATE_LIMITED';
  }

  unlock() {
    Object.assign(this, { failures: [], locks: 0, lockedUntil: 0, disabled: false });
  }
}

const policies = fc.record({
  limit: fc.integer({ min: 1, max: 4 }),
  within: fc.constantFrom(MINUTE, HOUR, 2 * DAY),
  disableAfterLocks: fc.constantFrom(undefined, 1, 3),
});
const weighted = (weight, fields) => ({ weight, arbitrary: fc.record(fields) });
const steps = fc.array(
  fc.oneof(
    weighted(10, { start: fc.constantFrom('192.0.2.1', '192.0.2.2'), process: fc.nat(1) }),
    weighted(10, { finish: fc.constantFrom('wrong', 'wrong', 'wrong', 'right', 'fault'), which: fc.nat(9) }),
    weighted(5, { advance: fc.constantFrom(SECOND, 29 * SECOND, LEASE, MINUTE, HOUR, DAY - HOUR, DAY) }),
    weighted(1, { admin: fc.constantFrom('unlock', 'unlock', 'disable'), process: fc.nat(1) }),
  ),
  { minLength: 20, maxLength: 80 },
);

test('two processes follow the model through any interleaving', async () => {
  const seen = new Set();
  const property = fc.asyncProperty(policies, steps, async (policy, script: any[]) => {
    const clock = testClock();
    const store = watched(memoryStore());
    const processes = [0, 1].map(() => createLockout({ ...policy, lockFor: LADDER, store, now: clock.now }));
    const model = new Model(policy);
    const started = [];
    const waiting = [];
    const admit = async (check) => {
      const { refusal } = model;
      await Promise.race([check.running.promise, check.result]);
      expect(check.ran).toBe(!refusal);
      if (refusal) return expect(await check.result).toBe(refusal);
      check.at = clock.now();
      model.flying.add(check);
      started.push(check);
    };
    const finish = async (check, answer) => {
      check.answer.resolve(answer);
      const expected = model.finish(check, answer, clock.now());
      seen.add(expected);
      expect(await check.result).toBe(expected);
    };

    for (const step of script) {
      // One at a time may wait, as the order among several in two processes is not defined.
      if (step.start && waiting.length === 0) {
        const check: any = {
          ip: step.start,
          running: deferred(),
          answer: deferred(),
          ran: false,
          arrived: clock.now(),
        };
        const run = async () => {
          check.ran = true;
          check.running.resolve();
          if ((await check.answer.promise) === 'fault') throw new Error('fault');
          return (await check.answer.promise) === 'right';
        };
        check.result = codeOf(processes[step.process].attempt({ username: 'bob', ip: step.start }, run));
        waiting.push(check);
      } else if (step.finish && started.length > 0) {
        await finish(started.splice(step.which % started.length, 1)[0], step.finish);
      } else if (step.advance) {
        clock.advance(step.advance);
      } else if (step.admin) {
        await processes[step.process][step.admin]('bob');
        if (step.admin === 'unlock') model.unlock();
        else model.disabled = true;
        // The other process may take a second to notice.
        if (waiting.length === 0) clock.advance(SECOND);
      }
      model.tick(clock.now());
      if (waiting.length > 0 && (model.refusal || !model.full)) await admit(waiting.pop());
      if (waiting.length > 0) {
        await turn();
        seen.add('waiting');
        expect(waiting[0].ran).toBe(false);
      }
      const { state, failures } = await processes[0].status('bob');
      expect(state).toBe(model.disabled ? 'disabled' : model.lockedUntil ? 'locked' : 'open');
      expect(failures).toBe(model.failures.length);
    }
    for (const check of [...started, ...waiting]) check.answer.resolve('right');
    await Promise.all([...started, ...waiting].map(({ result }) => result));
    await Promise.all(processes.map((lockout) => lockout.close()));
  });
  await fc.assert(property, { seed: 20_261_220, numRuns: 200 });
  expect([...seen].sort()).toEqual([
    'ACCOUNT_DISABLED',
    'BAD_CREDENTIALS',
    'CHECK_TIMEOUT',
    'RATE_LIMITED',
    'fault',
    'ok',
    'waiting',
  ]);
});
