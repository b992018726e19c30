// What the manual promises within a time, on the real clock and a Redis of this run's own.
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import express from 'express';
import { createLockout } from 'passport-lockout';
import { createFirewall } from 'passport-lockout/firewall';
import { lockoutPages } from 'passport-lockout/pages';
import { address, compare, median, shown, table } from './lib/measure.mjs';
import { support } from './lib/support.mjs';

const { redisServerAvailable, startRedis } = support('redis-server');
const { attach } = support('stores');

if (!redisServerAvailable()) process.exit();
const redis = await startRedis();
const folder = mkdtempSync(join(tmpdir(), 'lockout-bench-'));
const config = join(folder, 'rules.yaml');
writeFileSync(config, '{}');

async function instance(driver) {
  const { store, close } = await attach({ driver, url: redis.url, prefix: 'bench:' });
  const lockout = createLockout({ store, secret: 'a secret for the benchmark' }).on('storeError', () => {});
  const firewall = createFirewall({ store, config }).on('storeError', () => {});
  await firewall.ready;
  const attempt = (username, right) => lockout.attempt({ username }, () => right).catch(() => false);
  const lock = (username) => Promise.all([1, 2, 3, 4, 5].map(() => attempt(username, false)));
  return {
    lockout,
    firewall,
    attempt,
    lock,
    close: () => Promise.all([lockout.close(), firewall.close()]).then(close),
  };
}
const [here, there] = [await instance('redis'), await instance('ioredis')];

const app = express().set('trust proxy', 'loopback').use(there.firewall.middleware);
app.use(lockoutPages({ lockout: there.lockout, baseUrl: 'http://127.0.0.1', sendUnlockLink: () => sleep(20) }));
const server = app.use((_req, res) => res.end()).listen(0, '127.0.0.1');
await once(server, 'listening');
const ask = (ip, path = '/', init = {}) =>
  fetch(`http://127.0.0.1:${server.address().port}${path}`, { ...init, headers: { 'x-forwarded-for': ip } });

async function until(holds) {
  const start = performance.now();
  while (!(await holds())) {
    if (performance.now() - start > 10_000) throw new Error('It did not hold within 10 s.');
    await sleep(5);
  }
  return performance.now() - start;
}

async function frozen(waitsBefore) {
  redis.freeze();
  const timed = () => until(async () => Promise.all([here, there].map(({ attempt }) => attempt('alice', true))));
  if (waitsBefore) await timed();
  const ms = await timed();
  redis.thaw();
  for (const { lockout } of [here, there]) await until(() => lockout.status('alice').catch(() => false));
  return ms;
}

const trials = {
  'An unlock holds on another instance': async (round) => {
    await there.lock(`user${round}`);
    await here.lockout.unlock(`user${round}`);
    return until(() => there.attempt(`user${round}`, true));
  },
  'A ban holds on another instance': async (round) => {
    await here.firewall.ban(address(round));
    return until(async () => (await ask(address(round))).status === 403);
  },
  'An edited rule file is in force': (round) => {
    writeFileSync(config, `rules: [{ id: r${round}, when: { path: ^/${round}$ }, limit: 0, within: 1m, banFor: 1m }]`);
    return until(async () => (await ask(address(round, 11), `/${round}`)).status === 429);
  },
  'An attempt that finds Redis frozen': () => frozen(false),
  'The attempt after that': () => frozen(true),
};
const rows = [];
for (const [name, trial] of Object.entries(trials)) {
  const times = [];
  for (let round = 1; round <= 9; round++) times.push(await trial(round));
  rows.push([name, shown(median(times)), shown(Math.max(...times))]);
}
table('Deadlines (9 rounds)', [['', 'median ms', 'worst ms'], ...rows]);

let asked = 0;
const asking = (locked) => async () => {
  const username = `name${asked++}`;
  await here.lock(locked ? username : `other${asked}`);
  await sleep(30);
  return until(async () =>
    (await ask(address(asked, 12), '/unlock', { method: 'POST', body: new URLSearchParams({ username }) })).text(),
  );
};
await compare(
  'Asking for an unlock link',
  'ms',
  { 'a name that gets none': asking(false), 'a name that gets one': asking(true) },
  201,
);

server.close().closeAllConnections();
await Promise.all([here.close(), there.close()]);
await redis.stop();
rmSync(folder, { recursive: true });
