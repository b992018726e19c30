import { createConnection } from 'mysql2/promise';
import { memoryStore } from 'passport-lockout';
import { describe, expect, onTestFinished, test } from 'vitest';
import { available } from '../../support/available.js';
import { MINUTE } from '../../support/clock.js';
import { codeOf, inTurn, rig, SECRET, times } from '../../support/lockout.js';

const [BAD, LIMITED, DISABLED] = ['BAD_CREDENTIALS', 'RATE_LIMITED', 'ACCOUNT_DISABLED'];
const linkFor = async ({ lockout }, name) => lockout.redeemUnlockToken(await lockout.createUnlockToken(name));

describe.runIf(available('TEST_MYSQL_URL', process.env.TEST_MYSQL_URL))('without accounts, on MariaDB', () => {
  test.each(['general_ci', 'unicode_ci', 'uca1400_ai_ci'])(
    'all that utf8mb4_%s takes for a name get 5 checks',
    async (collation) => {
      const db = await createConnection({ uri: process.env.TEST_MYSQL_URL, charset: 'utf8mb4' });
      onTestFinished(() => db.end());
      const name = 'melissa.o1';
      await db.query(`create temporary table users (name varchar(99) collate utf8mb4_${collation})`);
      await db.query('insert into users values (?)', [name]);
      // Each character of Unicode's first two planes: in place of each letter, in place of "ss", and added.
      const gaps = [...[...name].map((_, at) => [at, 1]), [4, 2], [3, 0]];
      const spellings = [];
      for (const [at, length] of gaps) {
        const [rows]: any = await db.query(
          `select spelling from (
           select concat(?, convert(char(seq using utf32) using utf8mb4), ?) collate utf8mb4_${collation} spelling
           from seq_0_to_131071 where seq not between 55296 and 57343
         ) tried join users on name = spelling`,
          [name.slice(0, at), name.slice(at + length)],
        );
        spellings.push(...rows.map(({ spelling }) => spelling));
      }
      expect(spellings.length).toBeGreaterThan(200);
      const app = rig({ limit: 5 });
      await times(200, (index) => app.wrong(spellings[(index * 7) % spellings.length]));
      for (const spelling of spellings) await app.wrong(spelling);
      expect(app.checks).toBe(5);
    },
  );
});

test('spellings share the count, the lock and the status, over processes and in each scope', async () => {
  const app = rig({ store: memoryStore() });
  const other = app.twin();
  expect([await app.wrong('álice'), await other.wrong('alice')]).toEqual([BAD, BAD]);
  expect(await app.lockout.status('alíce')).toMatchObject({ username: 'alíce', failures: 2, remaining: 1 });
  expect([await app.wrong('ALİCE'), await other.right('alice'), await other.right('alicé')]).toEqual([
    LIMITED,
    LIMITED,
    LIMITED,
  ]);
  await app.lockout.unlock('alicé');
  expect(await app.right('alice')).toBe('ok');
  expect(await inTurn(3, (index) => app.wrong({ username: ['bób', 'bob', 'böb'][index], scope: 'otp' }))).toEqual([
    BAD,
    BAD,
    LIMITED,
  ]);
});

test('one event is made for an answer that went to two records', async () => {
  const app = rig();
  const events = [];
  for (const name of ['failure', 'locked'] as const)
    app.lockout.on(name, ({ username }) => events.push(`${name} ${username}`));
  await app.lock('josé');
  expect(events).toEqual([...Array(3).fill('failure josé'), 'locked josé']);
});

test("a guesser's own look-alike account refills nothing: not by a login, a link or a password change", async () => {
  const app = rig({ secret: SECRET });
  for (const refill of [
    () => app.right('álice'),
    () => linkFor(app, 'álice'),
    () => app.lockout.unlock('álice', { automaticOnly: true }),
  ]) {
    await app.lockout.unlock('alice');
    app.clock.advance(5 * MINUTE);
    await inTurn(2, () => app.wrong('alice'));
    await app.wrong('álice');
    await refill();
    await app.wrong('alice');
    await refill();
    expect(await app.right('alice')).toBe(LIMITED);
  }
});

test("nor does his link reset a ladder that guesses at the other name climbed; the owner's own does", async () => {
  const app = rig({ secret: SECRET });
  const minutes = async (name) => {
    await app.lock(name);
    return (+(await app.lockout.status(name)).until! - app.clock.now()) / MINUTE;
  };
  await app.lock('alice');
  app.clock.advance(5 * MINUTE);
  await app.lock('álice');
  await linkFor(app, 'álice');
  expect(await minutes('alice')).toBe(60);
  await app.lock('josé');
  await linkFor(app, 'josé');
  expect(await minutes('josé')).toBe(5);
});

test('bans, allowlist entries and device tokens do not widen', async () => {
  const app = rig({ secret: SECRET, trustedDevices: true });
  await app.lockout.disable('alice');
  await app.lockout.disable('bób', { for: '1h' });
  expect(await inTurn(4, (index) => app.right(['alice', 'álice', 'bob', 'bób'][index]))).toEqual([
    DISABLED,
    'ok',
    'ok',
    DISABLED,
  ]);
  await app.lockout.unlock('álice');
  await app.lock('bob');
  expect([await app.right('alice'), await app.right('bób')]).toEqual([DISABLED, DISABLED]);

  const deviceToken = await app.lockout.issueDeviceToken('zoë');
  await app.lock('zoe');
  expect([
    await app.right({ username: 'zoë', deviceToken }),
    await app.right({ username: 'zoe', deviceToken }),
  ]).toEqual(['ok', LIMITED]);
  const listed = rig({ allowlistOnly: true });
  await listed.lockout.allowlist.add('zoe');
  expect([await listed.right('zoe'), await listed.right('zoë')]).toEqual(['ok', DISABLED]);
});

test('an automatic disable is shared, with devices too, and a ban before or after it gives no new guesses', async () => {
  const app = rig({ mode: 'disable', secret: SECRET, trustedDevices: true });
  const deviceToken = await app.lockout.issueDeviceToken('álice');
  await app.lock('alice');
  await app.lockout.disable('alice');
  await app.lockout.disable('bob');
  await inTurn(6, (index) => app.wrong(`b${'óòôöõō'[index]}b`));
  expect([app.checks, await app.right({ username: 'álice', deviceToken })]).toEqual([6, DISABLED]);
  expect(await app.lockout.status('bob')).toMatchObject({ cause: 'admin' });
});

test('a privileged name is not disabled through another spelling', async () => {
  const app = rig({ mode: 'disable', privileged: ({ username }) => ['josé', 'admin'].includes(username) });
  await Promise.all([app.lock('jose'), app.lock('ádmin')]);
  expect([await app.right('josé'), await app.right('admin')]).toEqual(['ok', LIMITED]);
  app.clock.advance(5 * MINUTE);
  expect(await app.right('admin')).toBe('ok');
});

test.each([
  [{ mode: 'disable', trustedDevices: true }, false],
  [{}, false],
  [{ trustedDevices: true }, true],
])("after another spelling's failures, a link goes out only if it lets the owner in (%j)", async (options, sent) => {
  const app = rig({ secret: SECRET, ...options });
  await app.lock('álice');
  for (const name of ['alice', 'alíce']) expect((await app.lockout.createUnlockToken(name)) !== null).toBe(sent);
});

test('a normalize of your own has the last word', async () => {
  const app = rig({ normalize: (name) => name.toLowerCase() });
  await app.lock('alice');
  expect(await app.right('álice')).toBe('ok');
});

test("after a right password, the returned user's own name is checked for a ban", async () => {
  const { lockout } = rig();
  await lockout.disable('bob');
  for (const username of ['bób', 'bob@example.com']) {
    expect(await codeOf(lockout.attempt({ username }, () => ({ username: 'Bob' })))).toBe(DISABLED);
  }
});
