import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { createLockout } from 'passport-lockout';
import { describe, expect, it, onTestFinished } from 'vitest';
import { lockoutInternals } from '../../src/lockout/internals.js';
import { AuditLog } from '../../src/sync/audit-log.js';
import { SECRET, times } from '../support/lockout.js';
import { startProxy } from '../support/proxy.js';
import { driverBackends, sharedBackends } from '../support/stores.js';

const places = [...driverBackends, ...sharedBackends].filter(({ name }) => name === 'pg' || name === 'mongodb');
// Strangers get 2 of the cap. Each lock is over at once, so that only the cap stops them.
const options = { limit: 2, cap: 10, lockFor: 1, trustedDevices: true, secret: SECRET };

describe.runIf(places.length > 0)('one process for each request, and connections that take 2 s', () => {
  it.each(places)('on $name, the cap holds, the owner gets in, and no work is lost', async ({ open }) => {
    const { store, location, close } = await open();
    const proxy = await startProxy(location!.url, { connectTakes: 2000 });
    const find = async (id) => ({ id, username: id });
    const here = createLockout({ ...options, store, accounts: { find, findById: find } });
    onTestFinished(() => here.close().then(proxy.stop).then(close));
    const deviceToken = await here.issueDeviceToken('alice');
    await lockoutInternals(here).link.background.finished();
    await store.putMany('old', [{ key: 'k', entry: { value: 'v', expiresAt: 1 } }], 0);

    async function serve(ending: string, request: unknown) {
      const job = JSON.stringify({ ...location, url: proxy.url, options, ending, request });
      const { stdout } = await promisify(execFile)(process.execPath, [
        join(__dirname, 'fixtures/one-request.cjs'),
        job,
      ]);
      const { errors, ...seen } = JSON.parse(stdout);
      expect(errors).toEqual([]);
      return seen;
    }

    const guesses = await times(3, (n) => serve(n % 2 ? 'close' : 'waitUntil', { right: false }));
    expect(guesses.map(({ checks }) => checks).sort()).toEqual([0, 1, 1]);
    expect(await store.get('old', 'k', 0)).toBeUndefined();
    const { link } = lockoutInternals(here);
    const { hours } = await link.totals.report(Date.now());
    expect(hours.reduce((sum, { totals }) => sum + (totals.failures ?? 0), 0)).toBe(2);
    expect((await AuditLog.list([link.audit])).items.map(({ action }) => action).sort()).toEqual(['cap', 'lock']);

    const later = [
      serve('waitUntil', { right: true }),
      serve('waitUntil', { right: true, deviceToken }),
      serve(location!.driver === 'pg' ? 'close' : 'waitUntil', 'link'),
    ];
    expect(await Promise.all(later)).toEqual([
      { reply: 'RATE_LIMITED', checks: 0, mails: 0 },
      { reply: true, checks: 1, mails: 0 },
      { reply: 200, checks: 0, mails: 1 },
    ]);
  });
});
