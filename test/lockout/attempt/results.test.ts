import { expect, test } from 'vitest';
import { codeOf, inTurn, rig, tally, times } from '../../support/lockout.js';

const [BAD, LIMITED] = ['BAD_CREDENTIALS', 'RATE_LIMITED'];
const who = { username: 'alice' };
const reply = (status) => new Response(null, { status });

test.each([() => reply(401), async () => reply(401)])('a 401 Response is a wrong answer', async (check) => {
  const { lockout } = rig();
  let checks = 0;
  const codes = await times(30, () => codeOf(lockout.attempt(who, () => ++checks && check())));
  expect([checks, tally(codes)]).toEqual([3, { [BAD]: 2, [LIMITED]: 28 }]);
});

test('another error Response is passed on with a warning, and clears no failures', async () => {
  const app = rig();
  await app.wrong('alice');
  for (const status of [400, 403, 500])
    expect((await app.lockout.attempt(who, () => reply(status))).status).toBe(status);
  expect([(await app.lockout.status('alice')).failures, app.warnings]).toEqual([1, ['ERROR_RESPONSE']]);
  await app.lockout.attempt(who, () => reply(302));
  expect((await app.lockout.status('alice')).failures).toBe(0);
  expect(await app.lockout.attempt(who, () => ({ status: 401 }))).toEqual({ status: 401 });
});

test('isFailure says which errors are wrong passwords, thrown or rejected, and by default none is', async () => {
  const { lockout } = rig();
  const isFailure = (error) => error.message === 'wrong';
  const throwing = (message) => () => {
    throw new Error(message);
  };
  expect(await codeOf(lockout.attempt(who, throwing('wrong')))).toBe('wrong');
  const checks = [throwing('down'), throwing('wrong'), async () => throwing('wrong')(), throwing('wrong')];
  const codes = await inTurn(4, (index) => codeOf(lockout.attempt(who, checks[index], { isFailure })));
  expect(codes).toEqual(['down', BAD, BAD, LIMITED]);
  await expect(lockout.attempt(who, () => true, { isFailure: true as any })).rejects.toThrow(/must be a function/);
});

test('neither a check nor a challengePassed that never answers outlasts attemptTimeout, or counts', async () => {
  const { lockout } = rig({ challengeAfter: 0, attemptTimeout: 50 });
  const never = () => new Promise<boolean>(() => {});
  const codes = [
    await codeOf(lockout.attempt({ ...who, challengePassed: never }, () => true)),
    await codeOf(lockout.attempt({ ...who, challengePassed: true }, never, { isFailure: () => true })),
  ];
  expect([codes, (await lockout.status('alice')).failures]).toEqual([['CHECK_TIMEOUT', 'CHECK_TIMEOUT'], 0]);
}, 5000);
