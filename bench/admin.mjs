// Each console page, and each command as a whole process, with 100,000 locked names and 100,000 bans.
// Run with tsx. STORES=sqlite,postgres picks other stores than memory and Redis.
import { once } from 'node:events';
import express from 'express';
import { createLockout } from 'passport-lockout';
import { createAdmin } from 'passport-lockout/admin';
import { createFirewall } from 'passport-lockout/firewall';
import { lockoutInternals } from '../dist/lockout/internals.js';
import { nameKey } from '../dist/lockout/names.js';
import { timeCommands } from './lib/commands.mjs';
import { address, median, table } from './lib/measure.mjs';
import { support } from './lib/support.mjs';

const { backends } = support('stores');

const COUNT = 100_000;
const ROUNDS = Number(process.env.ROUNDS ?? 3);
const print = (title, rows) => table(title, [Object.keys(rows[0]), ...rows.map(Object.values)]);

const PAGES = [
  '',
  'accounts',
  'accounts?state=disabled',
  'accounts?search=user99999',
  'accounts?search=nobody',
  'account?name=user5',
  'allowlist',
  'address-locks',
  'policy',
  'bans',
  'bans?search=10.1.2.3',
  'bans?search=nothing',
  'lists',
  'rules',
  'audit',
  'audit?search=nothing',
  'export?format=nftables',
];

async function seed(store, lockout, firewall) {
  const { records: names, link } = lockoutInternals(lockout);
  const now = Date.now();
  const lockedUntil = now + 86_400_000;
  const failures = Array.from({ length: 5 }, () => ({ at: now, from: '203.0.113.9' }));
  const record = { failures, leases: [], lockedUntil, ladder: { locks: 1, quietSince: lockedUntil } };
  for (let start = 0; start < COUNT; start += 1000) {
    const keys = Array.from({ length: 1000 }, (_, index) => nameKey(`user${start + index}`));
    const records = keys.map((key) => ({ key, entry: names.entryOf(key, record, now) }));
    await store.putMany(names.space, records, now);
  }
  const entries = Number(process.env.AUDIT_ENTRIES ?? 10_000);
  for (let index = 0; index < entries; index++) {
    await link.audit.record({ action: 'lock', target: `user${index}`, until: lockedUntil }, true);
  }
  await firewall.import(Array.from({ length: COUNT }, (_, index) => address(index)).join('\n'));
}

async function timed(work) {
  const times = [];
  for (let round = 0; round < ROUNDS; round++) {
    const started = performance.now();
    await work();
    times.push(performance.now() - started);
  }
  return { 'median ms': Math.round(median(times)), 'worst ms': Math.round(Math.max(...times)) };
}

async function timePages(lockout, firewall) {
  const server = express()
    .use(createAdmin({ lockout, firewall, authorize: () => 'admin' }))
    .listen(0, '127.0.0.1');
  await once(server, 'listening');
  const rows = [];
  for (const path of PAGES) {
    let html = '';
    const times = await timed(async () => {
      const response = await fetch(`http://127.0.0.1:${server.address().port}/${path}`);
      html = await response.text();
      if (!response.ok) throw new Error(`/${path} answered ${response.status}.`);
    });
    // A page gives up a long search and offers to go on, which a quick time must not hide.
    rows.push({
      page: `/${path}`,
      ...times,
      'search cut short': path.includes('search') && html.includes('rel="next"') ? 'yes' : '',
    });
  }
  server.close().closeAllConnections();
  return rows;
}

const names = backends.map(({ name }) => name).filter((name) => name !== 'ioredis');
for (const name of process.env.STORES?.split(',') ?? names.filter((name) => ['memory', 'redis'].includes(name))) {
  const backend = backends.find((one) => one.name === name);
  if (!backend) throw new Error(`There is no store "${name}" here. Use any of: ${names.join(', ')}.`);
  const { store, location, close } = await backend.open();
  const lockout = createLockout({ store });
  const firewall = createFirewall({ store, config: { presets: ['failed-logins'] } }).on('warning', () => {});
  try {
    await seed(store, lockout, firewall);
    print(`The console on ${name}`, await timePages(lockout, firewall));
    // No command can reach a memory store.
    if (location) print(`The command on ${name}`, await timeCommands(location, ROUNDS));
  } finally {
    await Promise.all([lockout.close(), firewall.close()]);
    await close();
  }
}
