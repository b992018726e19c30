import fc from 'fast-check';
import { createLockout, type LockoutOptions } from 'passport-lockout';
import { describe, expect, it } from 'vitest';
import { explain } from '../../../src/admin/operations/explain.js';
import { bestAttack, isExact } from '../../../src/admin/operations/guesses.js';
import { lockoutInternals } from '../../../src/lockout/internals.js';
import { EMPTY } from '../../../src/lockout/policy/budget.js';
import { asOf, type LockRecord, type Rules } from '../../../src/lockout/policy/record.js';
import { reserve } from '../../../src/lockout/policy/reserve.js';
import { settle } from '../../../src/lockout/policy/settle.js';
import { DAY, HOUR, testClock } from '../../support/clock.js';
import { slow } from '../../support/slow.js';

const alice = { id: 1, username: 'alice' };
const accounts = { find: async (name: string) => (name === 'alice' ? alice : null), findById: async () => alice };
const DEVICES = { secret: 'a secret of some length', trustedDevices: true };
const CAPPED = { ...DEVICES, accounts, cap: 100 };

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
  CAPPED,
  { ...CAPPED, cap: 500 },
  { ...CAPPED, cap: 61, limit: 3, lockFor: '5h' },
  { ...CAPPED, mode: 'disable' },
])('the figures for %j', (options) => {
  it.each([
    ['day', DAY],
    ['year', 365 * DAY],
  ] as const)('are what an attacker gets in a %s', async (period, span) => {
    if (period === 'year') slow();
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
    const record = asOf(before, rules, now);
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
    await one.lockout.attempt({ username: 'alice', ip: '198.51.100.1' }, () => true).catch(() => {});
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

it("gives an attacker nothing for the owner's logins", () => {
  const { most, withOwnerLogins } = explained({}).guesses;
  expect([most, withOwnerLogins]).toEqual([most, { day: 130, year: 43_810 }]);
});

it.each<[LockoutOptions, number]>([
  [{ ...DEVICES, within: 'forever' }, 260],
  [{ ...DEVICES, within: '10d' }, 740],
  [CAPPED, 60],
])('counts what a steady supply of stolen cookies gives in a year, with %j', async (options, figure) => {
  const thief = attacker(options, 365 * DAY);
  let asDevice = 0;
  for (; !thief.over(); thief.wait(DAY)) {
    // A token that is no longer trusted makes a stranger's guess, which shows in the status.
    for (let strangers = false; !strangers; ) {
      const before = await thief.lockout.status('alice');
      const checked = thief.checked;
      await thief.guess(1, { deviceToken: await thief.lockout.issueDeviceToken('alice') });
      strangers = thief.checked === checked || (await thief.lockout.status('alice')).failures !== before.failures;
      if (!strangers) asDevice++;
    }
  }
  expect([asDevice, explained(options).guesses.withStolenDevices!.year]).toEqual([figure, figure]);
});

it.each<LockoutOptions>([
  { challengeAfter: 3 },
  { ...CAPPED, challengeAfter: 3 },
  { ...CAPPED, cap: 45, challengeAfter: 1 },
])('counts the guesses that need no challenge, with %j', async (options) => {
  const figures = explained(options).guesses.withoutChallenges;
  const [day, year] = [DAY, 365 * DAY].map((span) => repeating(options, span, (one) => one.stay()));
  expect({ day: await day, year: await year }).toEqual(figures);
});

it.each([
  { limit: 4, within: '1h', lockFor: '3h' },
  { limit: 4, within: '5h', lockFor: '1h' },
  { limit: 3, within: '2h', lockFor: ['10m', '1h', '12h'] },
] as const)("gives the site's guesses a day, for %j", async (perSite) => {
  const options = { perSite } as LockoutOptions;
  const one = attacker(options, DAY);
  const { site, settings } = lockoutInternals(one.lockout);
  const rules = { ...settings.perSite!, disableAt: Infinity };
  const spray = async (times: number) => {
    for (let count = 0; count < times; count++) await one.guess(1, { username: `name ${one.checked}` });
  };
  const { locks, stays } = bestAttack(rules, DAY);
  for (let count = 0; count < stays; count++, one.wait(rules.within)) await spray(rules.limit - 1);
  for (let count = 0; count < locks; count++) {
    await spray(rules.limit + 3);
    one.wait(+(await site!.status()).until! - settings.now());
  }
  await spray(rules.limit + 3);
  expect(one.checked).toBe(explained(options).site.day);
});

it.each<[LockoutOptions, number | undefined]>([
  [{}, undefined],
  [{ mode: 'disable' }, undefined],
  [{ mode: 'disable', within: 'forever' }, 5],
  [{ mode: 'disable', within: 'forever', ...DEVICES }, undefined],
  [{ mode: 'disable', within: 'forever', privileged: () => true }, undefined],
  [{ mode: 'disable', limit: 1, ...DEVICES }, 1],
  [CAPPED, 100],
  [{ ...CAPPED, cap: 101 }, 101],
])('knows the most failures in a row, for %j', async (options, inARow) => {
  expect(explained(options).nist).toMatchObject({ inARow, met: inARow !== undefined && inARow <= 100 });
  const one = attacker(options, Infinity);
  const device = async () =>
    options.trustedDevices ? { deviceToken: await one.lockout.issueDeviceToken('alice') } : {};
  // A new token takes a login, which ends the row. Under a cap that matters, so he has only those from before.
  const hoard = options.cap ? await Promise.all(Array.from({ length: 130 }, device)) : [];
  for (const stolen of hoard) await one.guess(1, stolen);
  for (let round = 0; round < 130; round++, one.wait(31 * DAY)) await one.guess(1, hoard[round] ?? (await device()));
  expect(one.checked).toBe(inARow ?? 130);
});

it('leads with the answer', () => {
  const { summary, site, nist, policy } = explained({ ...CAPPED, challengeAfter: 3, perSite: { limit: 200 } });
  expect([summary, site.day, nist.met]).toEqual([
    'A stranger gets at most 80 guesses until the password changes.',
    28_658,
    true,
  ]);
  expect(policy.join(' ')).toMatch(/After 80 wrong.*share 20 more.*has 3 recent failures, or 40 in all.*200 wrong/);
  expect(explained({}).summary).toMatch(/at most 130 guesses .* 43,810 in a year/);
  expect(explained({ mode: 'disable', within: 'forever' }).summary).toMatch(/5 guesses, and then .* disabled/);
  expect(explained({ perSite: { limit: 200, dryRun: true } }).site.day).toBeUndefined();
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
