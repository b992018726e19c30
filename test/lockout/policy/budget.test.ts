import { expect, test } from 'vitest';
import { DAY, HOUR, MINUTE, SECOND } from '../../support/clock.js';
import { onEachStore } from '../../support/each-store.js';
import { codeOf, errorOf, inTurn, tally, times } from '../../support/lockout.js';

const BAD = 'BAD_CREDENTIALS';
const LIMITED = 'RATE_LIMITED';
const DISABLED = 'ACCOUNT_DISABLED';

onEachStore((rig) => {
  test('50 wrong passwords at once get 3 checks', async () => {
    const app = rig();
    expect(tally(await times(50, () => app.wrong('bob')))).toEqual({ [BAD]: 2, [LIMITED]: 48 });
    expect(app.checks).toBe(3);
  });

  test('two lockouts on one store share the budget', async () => {
    const one = rig();
    const two = one.twin();
    await times(60, (index) => (index % 2 ? one : two).wrong('bob'));
    expect(one.checks + two.checks).toBe(3);
  });

  test.each([3, 1])('right passwords at once all get in, with a limit of %i', async (limit) => {
    const one = rig({ limit });
    const two = one.twin();
    expect(tally(await times(20, (index) => (index % 2 ? one : two).right('bob')))).toEqual({ ok: 20 });
  });

  test('a lock is unchecked, the same for right and wrong, and ends on time with a whole budget', async () => {
    const app = rig({ lockFor: '60s' });
    expect(await app.lock('bob')).toEqual([BAD, BAD, LIMITED]);
    app.clock.advance(50 * SECOND);
    const replies = await times(2, (index) => errorOf(app.lockout.attempt({ username: 'bob' }, () => index)));
    expect(replies[0]).toMatchObject({ code: LIMITED, status: 429, statusCode: 429, retryAfter: 10, disabled: false });
    expect(replies[1]).toEqual(replies[0]);
    expect(app.checks).toBe(3);
    app.clock.advance(10 * SECOND);
    expect(await app.lockout.status('bob')).toEqual({ username: 'bob', state: 'open', failures: 0, remaining: 3 });
    expect(await app.wrong('bob')).toBe(BAD);
    expect(await app.right('bob')).toBe('ok');
  });

  test('the window slides', async () => {
    const app = rig({ within: '10m' });
    await app.wrong('bob');
    app.clock.advance(6 * MINUTE);
    await app.wrong('bob');
    app.clock.advance(4 * MINUTE);
    expect(await app.wrong('bob')).toBe(BAD);
    app.clock.advance(5 * MINUTE);
    expect(await app.wrong('bob')).toBe(LIMITED);
  });

  test('within "forever" forgets nothing', async () => {
    const app = rig({ within: 'forever' });
    const codes = await inTurn(3, () => {
      app.clock.advance(400 * DAY);
      return app.wrong('bob');
    });
    expect(codes).toEqual([BAD, BAD, LIMITED]);
  });

  test('the ladder climbs, repeats its last step, and is reset by a quiet day, a login or an unlock', async () => {
    const app = rig();
    const minutes = async () => {
      await app.lock('bob');
      const length = +(await app.lockout.status('bob')).until! - app.clock.now();
      app.clock.advance(length);
      return length / MINUTE;
    };
    expect(await inTurn(4, minutes)).toEqual([5, 15, 60, 60]);
    app.clock.advance(DAY - 1);
    expect(await minutes()).toBe(60);
    app.clock.advance(DAY);
    expect(await inTurn(2, minutes)).toEqual([5, 15]);
    await app.right('bob');
    expect(await inTurn(2, minutes)).toEqual([5, 15]);
    await app.lockout.unlock('bob');
    expect(await minutes()).toBe(5);
  });

  test('disable mode: the limit disables, and an unlock gives a whole budget', async () => {
    const app = rig({ mode: 'disable' });
    await inTurn(2, () => app.wrong('bob'));
    const error = await errorOf(app.lockout.attempt({ username: 'bob' }, () => false));
    expect(error).toMatchObject({ code: LIMITED, disabled: true });
    expect(error).not.toHaveProperty('retryAfter');
    app.clock.advance(400 * DAY);
    expect(await app.right('bob')).toBe(DISABLED);
    expect(await app.lockout.status('bob')).toMatchObject({ state: 'disabled', cause: 'limit', remaining: 0 });
    await app.lockout.unlock('bob');
    expect(await app.lock('bob')).toEqual([BAD, BAD, LIMITED]);
  });

  test('disableAfterLocks disables at that lock, but never a privileged account', async () => {
    const app = rig({ disableAfterLocks: 2, privileged: async ({ username }) => username === 'root' });
    for (const _ of [1, 2]) {
      app.clock.advance(HOUR);
      await app.lock('bob');
      await app.lock('ROOT');
    }
    expect([await app.right('bob'), await app.right('root')]).toEqual([DISABLED, LIMITED]);
  });

  test('every spelling is one name, and odd names are counted apart', async () => {
    const app = rig();
    for (const name of ['ＢＯＢ', ' b\u200bob ', 'Bob\0']) await app.wrong(name);
    expect(await app.right('bob')).toBe(LIMITED);
    const odd = [
      '',
      '__proto__',
      '\ud800',
      '%_\\',
      '😀'.repeat(256),
      `${'x'.repeat(500)}1`,
      `${'x'.repeat(500)}2`,
      '\ufdfa'.repeat(512),
    ];
    for (const name of odd) expect(await app.lock(name)).toEqual([BAD, BAD, LIMITED]);
    expect(await app.right('alice')).toBe('ok');
    for (const { username } of (await app.lockout.list()).items) await app.lockout.unlock(username);
    for (const name of odd) expect(await app.right(name)).toBe('ok');
  });

  test('a NUL that normalize keeps is counted', async () => {
    const app = rig({ normalize: (name) => name });
    expect(await app.lock('a\0b')).toEqual([BAD, BAD, LIMITED]);
    expect(await app.right('a')).toBe('ok');
  });

  test('a login clears only the failures of its own address and spelling', async () => {
    const app = rig();
    const owner = { username: 'bob', ip: '192.0.2.1' };
    await inTurn(2, () => app.wrong({ ...owner, ip: '::ffff:192.0.2.1' }));
    await app.right(owner);
    expect((await app.lockout.status('bob')).failures).toBe(0);
    const codes = await inTurn(3, async () => {
      await app.right(owner);
      return app.wrong({ username: 'bob', ip: '198.51.100.7' });
    });
    expect(codes).toEqual([BAD, BAD, LIMITED]);

    await inTurn(2, () => app.wrong({ ...owner, username: 'carol' }));
    await app.right({ ...owner, username: 'Carol' });
    expect(await app.wrong({ ...owner, username: 'carol' })).toBe(LIMITED);
  });

  test("the owner's login does not reset the ladder while a stranger's failure stands", async () => {
    const app = rig();
    const stranger = { username: 'bob', ip: '198.51.100.7' };
    await app.lock(stranger);
    app.clock.advance(5 * MINUTE);
    await app.wrong(stranger);
    await app.right({ username: 'bob', ip: '192.0.2.1' });
    await inTurn(2, () => app.wrong(stranger));
    expect(+(await app.lockout.status('bob')).until! - app.clock.now()).toBe(15 * MINUTE);
  });

  test('a scope has its own budget, which neither a password nor a password reset refills', async () => {
    const app = rig();
    const code = { username: 'bob', scope: 'otp' };
    await inTurn(2, () => app.wrong(code));
    await app.right('bob');
    await app.lockout.unlock('bob', { automaticOnly: true });
    expect(await app.wrong(code)).toBe(LIMITED);
    expect(await app.right('bob')).toBe('ok');
    expect((await app.lockout.status('bob', { scope: 'otp' })).state).toBe('locked');
    await app.lockout.unlock('bob');
    expect(await app.right(code)).toBe('ok');
  });

  test('faults count for nothing, but 20 in a row slow the name to one check in 10 s', async () => {
    const app = rig();
    let runs = 0;
    const fault = () =>
      codeOf(app.lockout.attempt({ username: 'bob' }, async () => Promise.reject(new Error(`down${++runs && ''}`))));
    expect(await inTurn(5, fault)).toEqual(Array(5).fill('down'));
    expect(await app.right('bob')).toBe('ok');
    expect(app.warnings).toEqual([]);
    runs = 0;
    expect(tally(await times(40, fault))).toEqual({ down: 20, [LIMITED]: 20 });
    expect(app.warnings).toEqual(['REPEATED_FAULTS']);
    app.clock.advance(10 * SECOND);
    await times(5, fault);
    expect(runs).toBe(21);
    app.clock.advance(10 * SECOND);
    expect(tally(await times(5, () => app.right('bob')))).toEqual({ ok: 5 });
  });

  test('a lease runs out: the slot is free, and the late answer is thrown away, right or wrong', async () => {
    const app = rig({ limit: 2 });
    const [first, second] = await times(2, () => app.hold('bob'));
    app.clock.advance(29 * SECOND);
    const waiting = app.right('bob');
    app.clock.advance(SECOND);
    expect(await waiting).toBe('ok');
    expect([await first(true), await second(false)]).toEqual(['CHECK_TIMEOUT', 'CHECK_TIMEOUT']);
    expect((await app.lockout.status('bob')).failures).toBe(0);
  });

  test('a ban that comes during a check gives right and wrong the same reply', async () => {
    const app = rig();
    const [first, second] = await times(2, () => app.hold('bob'));
    await app.twin().lockout.disable('bob');
    expect([await first(true), await second(false)]).toEqual([DISABLED, DISABLED]);
  });

  test('an unlock does not free the slots of checks in flight', async () => {
    const app = rig();
    await app.wrong('bob');
    const held = await times(2, () => app.hold('bob'));
    await app.lockout.unlock('bob');
    app.checks = 0;
    const burst = times(10, () => app.wrong('bob'));
    await expect.poll(() => app.checks).toBe(1);
    for (const answer of held) await answer(false);
    await burst;
    expect(app.checks).toBe(1);
  });

  test('namespaces are apart', async () => {
    const app = rig();
    await app.lock('bob');
    expect(await app.twin({ namespace: 'elsewhere' }).right('bob')).toBe('ok');
  });
});
