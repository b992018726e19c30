// Named lists: replacing one, how soon another process has it, and what that process pays for it.
// STORES=sqlite,mysql2 picks other stores than Redis and pg.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout } from 'node:timers/promises';
import { createFirewall } from 'passport-lockout/firewall';
import { feed } from './lib/firewall.mjs';
import { heapUsed, shown, table } from './lib/measure.mjs';
import { support } from './lib/support.mjs';

const { attach, backends, driverBackends } = support('stores');

const memoryUsed = () => heapUsed() + process.memoryUsage().arrayBuffers;

/** Runs `work`, and gives its seconds and the longest that it held up the event loop, in ms. */
async function timed(work) {
  const delay = monitorEventLoopDelay({ resolution: 1 });
  const start = performance.now();
  delay.enable();
  await work();
  const seconds = (performance.now() - start) / 1000;
  await setTimeout(5);
  delay.disable();
  return { seconds, stall: delay.max / 1e6 };
}

/** The other process. For each address that it is sent, it waits until the middleware refuses that address. */
async function follow(location) {
  const firewall = createFirewall({ config: {}, store: (await attach(location)).store });
  await firewall.ready;
  const isRefused = (ip) =>
    new Promise((resolve) => {
      const res = { setHeader() {}, end: () => resolve(true) };
      firewall.middleware({ ip, headers: {}, socket: {} }, res, () => resolve(false));
    });
  const before = memoryUsed();
  process.on('disconnect', () => process.exit()).send('ready');
  process.on('message', async (ip) => {
    const { stall } = await timed(async () => {
      while (!(await isRefused(ip))) await setTimeout(10);
    });
    process.send({ stall, at: Date.now(), bytes: memoryUsed() - before });
  });
}

async function measure({ name, open }, size, family) {
  const { store, location, close } = await open();
  const firewall = createFirewall({ config: {}, store });
  const other = location && fork(process.argv[1], [JSON.stringify(location)]);
  if (other) await once(other, 'message');
  const rounds = [];
  for (const marker of ['192.0.2.1', '192.0.2.2']) {
    const list = Buffer.from(`${feed(size - 1, family, rounds.length)}\n${marker}`);
    const followed = other?.send(marker) && once(other, 'message');
    const imported = await timed(() => firewall.import(list, { name: 'feed' }));
    const done = Date.now();
    const [seen] = (await followed) ?? [];
    rounds.push({ ...imported, seen, done });
  }
  other?.disconnect();
  await firewall.close();
  await close();
  const [first, { seconds, stall, seen, done }] = rounds;
  const there = seen ? [(seen.at - done) / 1000, Math.max(seen.stall, first.seen.stall), seen.bytes / size] : [];
  const figures = [first.seconds, seconds, Math.max(stall, first.stall), ...there].map(shown);
  return [name, `${shown(size)} IPv${family}`, ...figures, '', '', ''].slice(0, 8);
}

if (process.send) await follow(JSON.parse(process.argv[2]));
else {
  const wanted = process.env.STORES?.split(',') ?? ['redis', 'pg'];
  const stores = [...backends, ...driverBackends].filter(({ name }) => wanted.includes(name));
  const rows = [
    ['', 'entries', 'import s', 'replace s', 'stall ms', 'elsewhere after s', 'stall there ms', 'bytes an entry'],
  ];
  for (const store of stores) for (const size of [100_000, 1_000_000]) rows.push(await measure(store, size, 4));
  for (const store of stores.filter(({ name }) => name === 'redis')) rows.push(await measure(store, 1_000_000, 6));
  table('A named list', rows);
}
