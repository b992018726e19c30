import fc from 'fast-check';
import { createLockout, type LockoutOptions } from 'passport-lockout';
import { describe, expect, it } from 'vitest';
import { explain } from '../../../src/admin/operations/explain.js';
import { bestAttack, isExact } from '../../../src/admin/operations/guesses.js';
import { lockoutInternals } from '../../../src/lockout/internals.js';
import { EMPTY } from '../../../src/lockout/policy/budget.js';
import { asOf, type LockRecord, type Rules } from '../../../src/lockout/policy/record.js';
import { reserve, settle } from '../../../src/lockout/policy/reserve.js';
import { DAY, HOUR, testClock } from '../../support/clock.js';

const explained = (options: LockoutOptions) =>
  explain(lockoutInternals(createLockout(options).on('warning', () => {})).settings);

/** An attacker at a real lockout, who counts the guesses that get checked before `span` is over. */
function attacker(options: LockoutOptions, span: number) {
  const clock = testClock();
  const lockout = createLockout({ ...options, now: clock.now }).on('warning', () => {});
  const { rules } = lockoutInternals(lockout).settings;
  const end = clock.now() + span;
  const self = {
    lockout,
    rules,
    checked: 0,
    over: () => clock.now() >= end,
    wait: (ms: number) => clock.advance(Math.min(ms, span)),
    async guess(times: number, more = {}) {
      for (let count = 0; count < times && !self.over(); count++) {
        await lockout
          .attempt({ username: 'alice', ip: '192.0.2.1', ...more }, () => void self.checked++)
          .catch(() => {});
      }
    },
    /** Causes a lock and sits it out. */
    async trip() {
      await self.guess(rules.limit);
      self.wait(Number((await lockout.status('alice')).until ?? Infinity) - clock.now());
    },
    async stay(ms = rules.within) {
      await self.guess(rules.limit - 1);
      self.wait(ms);
    },
  };
  return self;
}

type Attacker = ReturnType<typeof attacker>;

async function repeating(options: LockoutOptions, span: number, move: (one: Attacker) => Promise<unknown>) {
  const one = attacker(options, span);
  while (!one.over()) await move(one);
  return one.checked;
}

async function best(options: LockoutOptions, span: number) {
  const one = attacker(options, span);
  const { locks, stays, rests, idleRests } = bestAttack(one.rules, span);
  for (let count = 0; count < stays; count++) await one.stay();
  const runs = rests + idleRests + 1;
  for (let run = 0; run < runs; run++) {
    for (let lock = run; lock < locks; lock += runs) await one.trip();
    if (run < rests) await one.stay(Math.max(one.rules.within, DAY));
    else if (run < runs - 1) one.wait(DAY);
  }
  await one.guess(one.rules.limit + 3);
  return one.checked;
}

describe.each<LockoutOptions>([
  {},
  { limit: 1, lockFor: ['1h', '6h', '3d'] },
  { limit: 1, mode: 'disable' },
  { mode: 'disable' },
  { mode: 'disable', within: '5h' },
  { mode: 'disable', within: 'forever' },
  { disableAfterLocks: 3 },
  { disableAfterLocks: 4, within: '7d', lockFor: ['1h', '2h'] },
  { limit: 3, within: '3h', lockFor: ['1m', '4h', '1d'] },
  { limit: 3, within: '20h', lockFor: ['1m', '1h', '30d'] },
  { limit: 4, within: 'forever', lockFor: '7h' },
])('the figures for %j', (options) => {
  it.each([
    ['day', DAY],
    ['year', 365 * DAY],
  ] as const)('are what an attacker gets in a %s', async (period, span) => {
    const { trippingLocks, stayingUnder, most } = explained(options).guesses;
    expect(await repeating(options, span, (one) => one.trip())).toBe(trippingLocks[period]);
    expect(await repeating(options, span, (one) => one.stay())).toBe(stayingUnder[period]);
    expect(await best(options, span)).toBe(most[period]);
  });
});

/** Tries every choice of guessing or waiting, at every tick, on the policy itself. */
function exhaustive(rules: Rules, span: number, tick: number) {
  const known = new Map<string, number>();
  const from = (before: LockRecord, now: number): number => {
    if (now >= span) return 0;
    const record = asOf(before, rules.within, now);
    const key = JSON.stringify([now, record.failures, record.lockedUntil, record.ladder, !record.disabled]);
    if (!known.has(key)) {
      const claim = { lease: { id: 'a', until: now + 1 } };
      const [held, decision] = reserve(record, claim, rules, now);
      const wrong = { is: 'wrong', from: '', at: now } as const;
      const guessing = decision === 'reserved' ? 1 + from(settle(held, claim, wrong, rules, now)[0], now) : 0;
      known.set(key, Math.max(guessing, from(record, now + tick)));
    }
    return known.get(key)!;
  };
  return from(EMPTY, 0);
}

it('leaves no attack that does better, and none worse unless it says so', () => {
  const tick = 6 * HOUR;
  const ticks = (max: number) => fc.integer({ min: 1, max }).map((count) => count * tick);
  const ladder = fc.array(fc.oneof(ticks(2), ticks(14)), { minLength: 1, maxLength: 3 });
  const policies = fc.record({
    limit: fc.integer({ min: 1, max: 3 }),
    within: fc.oneof(ticks(4), ticks(9), fc.constant(Infinity)),
    lockFor: fc.oneof(
      ladder,
      ladder.map((steps) => steps.toSorted((a, b) => a - b)),
    ),
    disableAt: fc.constantFrom(1, 2, 3, 5, Infinity, Infinity),
  });
  const property = fc.property(policies, fc.integer({ min: 1, max: 32 }), (rules, length) => {
    const [claimed, found] = [bestAttack(rules, length * tick).guesses, exhaustive(rules, length * tick, tick)];
    if (isExact(rules)) expect(claimed).toBe(found);
    else expect(claimed).toBeGreaterThanOrEqual(found);
  });
  fc.assert(property, { seed: 6, numRuns: 400 });
});

it("counts what the owner's logins, privilege and stolen cookies add", async () => {
  const options = { disableAfterLocks: 3, secret: 'a secret of some length', trustedDevices: true };
  const privileged = { ...options, privileged: () => true };
  const { guesses } = explained(privileged);
  const helped = async (one: Attacker) => {
    await one.trip();
    await one.lockout.attempt({ username: 'alice', ip: '198.51.100.1' }, () => true);
  };
  expect(await repeating(options, DAY, helped)).toBe(guesses.withOwnerLogins.day);
  expect(await repeating(privileged, DAY, helped)).toBe(guesses.privilegedWithOwnerLogins!.day);
  expect(await repeating(privileged, DAY, (one) => one.trip())).toBe(guesses.privileged!.day);

  const thief = attacker(options, DAY);
  for (let count = 0; count < 10; count++) {
    await thief.guess(5, { deviceToken: await thief.lockout.issueDeviceToken('alice') });
  }
  expect(thief.checked).toBe(guesses.withStolenDevices!.day + 5);
});

it.each([1, 3])('counts stolen cookies in disable mode, at limit %i', async (limit) => {
  const options = { limit, mode: 'disable', secret: 'a secret of some length', trustedDevices: true } as const;
  const thief = attacker(options, DAY);
  for (let count = 0; count < 20; count++) {
    await thief.guess(1, { deviceToken: await thief.lockout.issueDeviceToken('alice') });
  }
  const { most, withStolenDevices } = explained(options).guesses;
  expect(thief.checked).toBe(most.day + withStolenDevices!.day);
});

it('puts the policy in words', () => {
  expect(explained({}).policy[0]).toBe(
    '5 wrong passwords within 1 day lock an account for 5 minutes, then 15 minutes, then 1 hour.',
  );
  expect(explained({ limit: 1, mode: 'disable' }).policy).toEqual([
    expect.stringMatching(/^One wrong password disables/),
  ]);
  expect(explained({ lockFor: ['1h', '1m'] })).toMatchObject({
    exact: false,
    notes: expect.arrayContaining([expect.stringContaining('may get less')]),
  });
});
