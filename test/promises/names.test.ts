import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { testClock } from '../support/clock.js';
import { onEachStore } from '../support/each-store.js';
import { inTurn } from '../support/lockout.js';
import { SAMPLES } from './names-world.js';

const [LIMITED, DISABLED] = ['RATE_LIMITED', 'ACCOUNT_DISABLED'];

onEachStore((make, storeOf) => {
  async function open({ folder, options }, more = {}) {
    const text = readFileSync(join(__dirname, 'fixtures', folder, 'records.json'), 'utf8');
    const { at, held, records } = JSON.parse(text, (_key, value) => (value === 'Infinity' ? Infinity : value));
    for (const { space, key, entry } of records) await storeOf().putMany(space, [{ key, entry }], at);
    return { ...make({ ...options, namespace: 'default', now: testClock(at).now, ...more }), held };
  }

  test('what was stored under names with accents keeps its effect, and no more', async () => {
    const app = await open(SAMPLES.accents);
    const names = ['José', 'müller', 'bób', 'straße', 'bob', 'strasse'];
    expect(await inTurn(6, (index) => app.right(names[index]))).toEqual([
      LIMITED,
      DISABLED,
      DISABLED,
      DISABLED,
      'ok',
      'ok',
    ]);
    expect(await app.right({ username: 'josé', deviceToken: app.held.device })).toBe('ok');
    expect(await app.lockout.status('rené')).toMatchObject({ failures: 2 });
    expect(await app.wrong('rené')).toBe(LIMITED);
    expect([await app.lockout.redeemUnlockToken(app.held.link), await app.right('müller')]).toEqual([
      { username: 'müller' },
      'ok',
    ]);
    const listed = await open(SAMPLES.accents, { allowlistOnly: true });
    expect([await listed.right('zoë'), await listed.right('zoe')]).toEqual(['ok', DISABLED]);
  });

  test("format 2: totals, a client's pause, and the site's count", async () => {
    const app = await open(SAMPLES.policies);
    const statuses = await inTurn(3, (index) => app.lockout.status(['capped', 'counted', 'paused'][index]));
    expect(statuses).toMatchObject([{ capped: true, total: 6 }, { total: 2 }, { paused: { address: '192.0.2.2' } }]);
    expect(await app.lockout.status('counted', { scope: 'otp' })).toMatchObject({ total: 1 });
    const { deviceToken } = (await app.lockout.redeemUnlockToken(app.held.link))!;
    expect([await app.right('capped'), await app.right({ username: 'capped', deviceToken })]).toEqual([LIMITED, 'ok']);
    const codes = await inTurn(13, (index) => app.wrong(`n${index}`));
    expect(codes.indexOf(LIMITED)).toBe(12);
  });
});
