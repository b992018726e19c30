import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { prismaAccounts, prismaStore } from 'passport-lockout/prisma';
import { describe, expect, onTestFinished, test } from 'vitest';
import { connect } from '../../prisma/connect.js';
import { DAY, MINUTE } from '../support/clock.js';
import { createDatabase } from '../support/prisma.js';
import { attach, driverBackends, redisBackends } from '../support/stores.js';
import { listedAccounts, USERNAMES, world } from './world.js';

const sample = (name) => join(__dirname, 'fixtures/v1', name);
const json = (name) => JSON.parse(readFileSync(sample(name), 'utf8'));

const openers = {
  async sqlite() {
    const { url, drop } = await createDatabase('sqlite');
    copyFileSync(sample('sqlite.db'), url.slice('file:'.length));
    const prisma = await connect(url);
    onTestFinished(() => prisma.$disconnect().then(drop));
    return world(prismaStore(prisma), prismaAccounts(prisma.user));
  },
  async redis() {
    const { store, redis, location, close }: any = await redisBackends[0].open();
    onTestFinished(close);
    for (const [command, key, ...rest] of json('redis.json'))
      await redis.sendCommand([command, location.prefix + key, ...rest]);
    return world(store, listedAccounts(['disabled', 'banned']));
  },
};

/** The rows that Prisma wrote to the SQLite sample, in tables that Prisma made, through a plain driver. */
for (const { name, database } of driverBackends) {
  openers[name] = async () => {
    const [source, target] = [await createDatabase('sqlite'), await createDatabase(database)];
    onTestFinished(() => source.drop().then(target.drop));
    copyFileSync(sample('sqlite.db'), source.url.slice('file:'.length));
    const [from, to] = [await connect(source.url), await connect(target.url)];
    for (const model of ['lockoutRecord', 'lockoutLogEntry', 'user'])
      await to[model].createMany({ data: await from[model].findMany() });
    const { store, close } = await attach({ driver: name, url: target.url, options: { createTables: false } });
    onTestFinished(async () => void (await Promise.all([close(), from.$disconnect(), to.$disconnect()])));
    return world(store, prismaAccounts(to.user));
  };
}

describe.each(Object.keys(openers).filter((kind) => kind !== 'redis' || redisBackends.length > 0))(
  'format 1 on %s',
  (kind) => {
    const held = json(`${kind === 'redis' ? kind : 'sqlite'}-held.json`);
    async function open() {
      const opened = await openers[kind]();
      opened.clock.advance(6 * MINUTE);
      onTestFinished(opened.close);
      return opened;
    }

    test('counts, locks, bans and the allowlist', async () => {
      const { lockout, login, clock } = await open();
      const inMinutes = (minutes) => new Date(clock.now() + minutes * MINUTE);
      expect(await Promise.all([...USERNAMES, 'nobody'].map((name) => lockout.status(name)))).toMatchObject([
        { state: 'open', failures: 1 },
        { state: 'locked', until: inMinutes(4) },
        { state: 'disabled', cause: 'limit' },
        { state: 'disabled', cause: 'admin' },
        { state: 'disabled', until: inMinutes(DAY / MINUTE - 1) },
        { state: 'open' },
        { state: 'locked' },
        { state: 'open' },
        { state: 'locked' },
      ]);
      expect((await lockout.status('otp', { scope: 'otp' })).state).toBe('locked');
      const locked = (await lockout.list({ state: 'locked' })).items.map(({ username }) => username);
      expect(locked.sort()).toEqual(['forgot', 'locked', 'nobody', 'otp']);
      expect(await lockout.allowlist.list()).toEqual({ items: ['Zoë'] });
      await login('Zoë', 'right', '192.0.2.66').expect('Location', '/login-rate-limited');

      await login('counted', 'old');
      expect((await lockout.status('counted')).failures).toBe(1);
      await login('counted', 'right', '2001:db8::2');
      expect((await lockout.status('counted')).failures).toBe(0);

      clock.advance(4 * MINUTE);
      for (const password of 'pqr') await login('locked', password, '192.0.2.9');
      expect((await lockout.status('locked')).state).toBe('disabled');
    });

    test('cookies and tokens', async () => {
      const { lockout, login, from } = await open();
      await login('locked', 'right', '192.0.2.1', held.device).expect(200);
      await login('forgot', 'right', '192.0.2.1', held.forgotten).expect(302);
      expect((await from('192.0.2.1', held.refusal).get('/login-rate-limited')).text).toContain('4 minutes');
      expect(await lockout.redeemUnlockToken(held.unlockToken)).toEqual({ username: 'disabled' });
      await login('disabled', 'right').expect(200);
    });

    test("the firewall's bans, counts, passes and used solutions", async () => {
      const { firewall, from } = await open();
      expect(await firewall.status('198.51.100.9')).toMatchObject({ banned: true, by: 'root', reason: 'A sample' });
      await from('2001:db8:1::7').get('/').expect(403);
      await from('203.0.113.1').get('/').expect(429);
      await from('203.0.113.1', held.pass).get('/').expect(200);
      await from('203.0.113.1')
        .post('/?passport-lockout=answer')
        .type('form')
        .send({ altcha: held.solved })
        .expect(403);
      await from('203.0.113.2').get('/trap').expect(429);
    });

    test('the audit log and the hourly totals', async () => {
      const admin = (await open()).from('192.0.2.1');
      const { items } = (await admin.get('/admin/api/audit').expect(200)).body;
      expect(items).toContainEqual(
        expect.objectContaining({ action: 'disable', target: 'banned', by: 'root', reason: 'A sample' }),
      );
      expect(items).toContainEqual(expect.objectContaining({ action: 'lock', target: 'nobody', automatic: true }));
      expect(items).toContainEqual(expect.objectContaining({ action: 'ban', target: '198.51.100.0/24' }));
      const { hours } = (await admin.get('/admin/api/overview').expect(200)).body;
      expect(hours.at(-1)).toMatchObject({ failures: 40, locks: 7 });
    });
  },
);
