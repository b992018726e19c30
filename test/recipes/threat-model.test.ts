import { describe, expect, it } from 'vitest';
import { DAY, HOUR, MINUTE } from '../support/clock.js';
import { world } from './recipe.js';

/** The guesses that get checked when `burst` of them come every `every`, for `span`. */
async function guesses(options, { burst = 6, every = MINUTE, span = HOUR, ownerLogsIn = false }) {
  const { lockout, clock } = world({ limit: 5, ...options });
  let checked = 0;
  const attempt = (ip, check) => lockout.attempt({ username: 'alice', ip }, check).catch(() => {});
  for (let time = 0; time < span; time += every) {
    if (ownerLogsIn) await attempt('192.0.2.1', () => true);
    for (let n = 0; n < burst; n++) await attempt('198.51.100.1', () => void checked++);
    clock.advance(every);
  }
  return checked;
}

describe('the figures in the threat model', () => {
  it('timed mode gives 15 in the first hour, then 5 an hour, and so over 100 in a day', async () => {
    expect(await guesses({}, {})).toBe(15);
    expect(await guesses({}, { span: DAY, every: 5 * MINUTE })).toBe(15 + 23 * 5);
  });

  it("the owner's logins from her own address do not raise that", async () => {
    expect(await guesses({}, { ownerLogsIn: true })).toBe(15);
  });

  it('only disable mode with an endless window is a hard cap', async () => {
    const patient = { every: DAY + HOUR, span: 30 * (DAY + HOUR) };
    expect(await guesses({ mode: 'disable' }, { ...patient, burst: 4 })).toBe(120);
    expect(await guesses({ disableAfterLocks: 2, within: 'forever' }, { ...patient, burst: 5 })).toBe(150);
    expect(await guesses({ mode: 'disable', within: 'forever' }, { ...patient, burst: 4 })).toBe(5);
  });
});
