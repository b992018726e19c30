import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { memoryStore } from 'passport-lockout';
import { expect, onTestFinished, test } from 'vitest';
import { lockoutInternals } from '../../src/lockout/internals.js';
import { testClock } from '../support/clock.js';
import { onEachStore } from '../support/each-store.js';
import { rig, watched } from '../support/lockout.js';
import { withMongo } from '../support/mongo-server.js';
import { sharedBackends } from '../support/stores.js';
import { SAMPLES } from './names-world.js';

const { folder, options, play } = SAMPLES.recovery;
const LIMITED = 'RATE_LIMITED';

function sample(name) {
  const text = readFileSync(join(__dirname, 'fixtures', folder, name), 'utf8');
  return JSON.parse(text, (_key, value) => (value === 'Infinity' ? Infinity : value));
}

async function expectItsEffects(store, { at, held }) {
  const app = rig({ ...options, store, namespace: 'default', now: testClock(at).now });
  const { lockout } = app;
  const { links, sessions, lookup } = lockoutInternals(lockout);
  const capped = [];
  lockout.on('capped', (event) => capped.push(event));

  expect([await lockout.isSprayed('summer'), await lockout.isSprayed('dragon')]).toEqual([true, false]);
  await app.wrong({ username: 'd', password: 'dragon' });
  expect(await lockout.isSprayed('dragon')).toBe(true);

  expect(await sessions.standing(await lookup.lookUp('lifted'), held.stamp)).toMatchObject({ ended: true });
  expect([await app.right('lifted'), await app.right('banned')]).toEqual(['ok', 'ACCOUNT_DISABLED']);

  expect(await app.right({ username: 'capped', deviceToken: held.forgotten })).toBe(LIMITED);
  const { deviceToken } = (await lockout.redeemUnlockToken(held.link))!;
  expect([await app.right({ username: 'capped', deviceToken }), capped]).toEqual(['ok', []]);

  expect(await lockout.redeemUnlockToken(held.used)).toBeNull();
  expect((await links.redeem(held.used, { browser: 'hers' }))!.deviceToken).toBe(held.device);
  expect(await app.right({ username: 'used', password: 'summer', deviceToken: held.device })).toBe('ok');
  expect(await lockout.createUnlockToken('lost')).not.toBeNull();
  expect(await lockout.createUnlockToken('waived')).toBeNull();
  await lockout.close();
}

onEachStore((_make, storeOf) => {
  test("format 3: sprayed words, ended sessions, and links' gaps and second clicks", async () => {
    const { records, ...rest } = sample('records.json');
    for (const { space, key, entry } of records) await storeOf().putMany(space, [{ key, entry }], rest.at);
    await expectItsEffects(storeOf(), rest);
  });
});

test.for(sharedBackends.filter(({ name }) => name === 'mongodb'))(
  "format 3 as MongoDB's documents",
  async (backend) => {
    const { store, location, close }: any = await backend.open();
    onTestFinished(close);
    const { documents, ...rest } = sample('mongodb.json');
    await withMongo(location.url, async (client) => {
      for (const name in documents) await client.db(location.dbName).collection(name).insertMany(documents[name]);
    });
    const log = await store.read('lockout:default:audit', { search: 'a sample', limit: 9 }, rest.at);
    expect(log.map(({ value }) => JSON.parse(value))).toMatchObject([{ action: 'disable', target: 'banned' }]);
    await expectItsEffects(store, rest);
  },
);

test('no lock record is written that the release of format 2 would refuse', async () => {
  const store = watched(memoryStore());
  await play(rig({ ...options, store }).lockout);
  const written = store.calls.filter(
    ([method, space, , , entry]) => method === 'swap' && space.endsWith(':names') && entry,
  );
  expect([...new Set(written.map((call) => call[4].value.slice(0, 4)))].sort()).toEqual(['[1,[', '[2,[']);
});
