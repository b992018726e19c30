import { execFile, fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { memoryStore } from 'passport-lockout';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { MINUTE } from '../support/clock.js';
import { redisServerAvailable, startRedis } from '../support/redis-server.js';
import { attach } from '../support/stores.js';
import { listen, open, send, site, TRAP } from './site.js';

const rule = { id: 'r', when: { path: '^/api' }, limit: 50, within: '1h', banFor: ['10m', '1d'] };
const soon = (read: () => unknown) => expect.poll(read, { timeout: 15_000 });

/** A store that claims to be shared, with each call put through `around`. */
function watched(around: (method: string, call: () => Promise<unknown>) => unknown, store: any = memoryStore()) {
  const get = (_: unknown, name: string) =>
    typeof store[name] === 'function'
      ? (...args: unknown[]) => around(name, () => store[name](...args))
      : name === 'shared' || undefined;
  return new Proxy({}, { get }) as ReturnType<typeof memoryStore>;
}

describe.runIf(redisServerAvailable())('on Redis', () => {
  const redisOfOurOwn = async (options = {}) => {
    const redis = await startRedis(options);
    onTestFinished(redis.stop);
    return redis;
  };

  it('is exact over two processes, whose bans hold on each other and after a restart', async () => {
    const { url } = await redisOfOurOwn();
    const start = async () => {
      const child = fork(join(__dirname, 'worker.mjs'), [JSON.stringify({ url, config: { rules: [rule] } })], {
        execArgv: [],
      });
      onTestFinished(() => void child.kill());
      const [port] = await once(child, 'message');
      const run = async (...command: unknown[]) => child.send(command) && (await once(child, 'message'))[0];
      return { child, run, get: (ip: string, path = '/') => send(port, path, { ip }) };
    };
    const [a, b] = await Promise.all([start(), start()]);
    const replies = await Promise.all(Array.from({ length: 300 }, (_, n) => (n % 2 ? a : b).get('192.0.2.1', '/api')));
    expect(replies.filter(({ status }) => status === 200)).toHaveLength(50);
    expect(Math.max(...replies.map(({ headers }) => Number(headers['retry-after'] ?? 0)))).toBeLessThan(700);
    const [first, second] = [await a.run('stats'), await b.run('stats')];
    expect(first.rules[0].bans + second.rules[0].bans).toBe(1);

    for (let count = 0; count <= 50; count++) await a.get('192.0.2.2', '/api');
    await a.run('ban', '198.51.100.0/24');
    await a.run('import', Array.from({ length: 400 }, (_, n) => `198.18.${n >> 8}.${n & 255}`).join('\n'));
    const each = (on: typeof a) =>
      Promise.all(['192.0.2.2', '198.51.100.9', '198.18.1.9'].map(async (ip) => (await on.get(ip)).status));
    await soon(() => each(b)).toEqual([429, 403, 403]);
    a.child.kill('SIGKILL');
    const restarted = await start();
    expect(await each(restarted)).toEqual([429, 403, 403]);
    for (const target of ['192.0.2.2', '198.51.100.0/24']) await b.run('unban', target);
    await soon(() => each(restarted)).toEqual([200, 200, 403]);
  });

  it.each([
    ['kill', 'restart'],
    ['freeze', 'thaw'],
  ] as const)('stays up through a %s, with known bans in force and new ones written back', async (down, up) => {
    const redis = await redisOfOurOwn({ durable: true });
    const { store, close } = await attach({ driver: 'redis', url: redis.url, prefix: 'test:' });
    onTestFinished(close);
    const { firewall, statuses, status, events } = await site({ config: { rules: [{ ...rule, limit: 3 }] }, store });
    await firewall.ban('198.51.100.0/24');
    await redis[down]();
    expect(await statuses(5, '/api', { ip: '192.0.2.1' })).toEqual([200, 200, 200, 429, 429]);
    expect([await status(), await status('/', { ip: '198.51.100.1' })]).toEqual([200, 403]);
    expect([events.storeError!.length > 0, events.banned!.map(({ automatic }) => automatic)]).toEqual([
      true,
      [false, true],
    ]);

    await redis[up]();
    await soon(() => firewall.status('192.0.2.1').catch(() => ({}))).toMatchObject({ banned: true, rule: 'r' });
    expect([await status('/', { ip: '192.0.2.1' }), await status('/', { ip: '198.51.100.1' })]).toEqual([429, 403]);
  });
});

describe('on a shared store', () => {
  it('makes no store call for a request that matches no rule or is refused, not even later', async () => {
    const calls: string[] = [];
    const store = watched((method, call) => calls.push(method) && call());
    const config = { rules: [rule], presets: ['failed-logins' as const] };
    const banner = open({ config, store }).firewall;
    await banner.ban('192.0.2.1');
    await banner.close();
    const { statuses, firewall } = await site({ config, store });
    calls.length = 0;
    expect([...(await statuses(20)), ...(await statuses(1, '/api', { ip: '192.0.2.1' }))].slice(19)).toEqual([
      200, 403,
    ]);
    await firewall.close();
    // What is left is the poll for other processes' bans, which any request may start.
    expect(calls.filter((method) => method !== 'read')).toEqual([]);
    expect(calls.length).toBeLessThan(20);
  });

  it("holds a client's next request until a slow store has counted its failure", async () => {
    const slow = watched(async (_, call) => (await new Promise((resolve) => setTimeout(resolve, 50, true))) && call());
    const { statuses } = await site({ config: { presets: [{ id: 'failed-logins', limit: 1 }] }, store: slow });
    expect(await statuses(3, '/status/401')).toEqual([401, 401, 403]);
  });

  it("takes up another process's ban instead of climbing the ladder", async () => {
    const store = memoryStore();
    const config = { rules: [{ ...TRAP, banFor: ['1m', '1h'] }] };
    const [a, b] = [await site({ config, store }), await site({ config, store })];
    const replies = [await a.get(), await b.get()];
    expect([replies.map(({ headers }) => headers['retry-after']), b.events.banned]).toEqual([['60', '60'], []]);
  });

  it('starts with the store down, says so to administrators, and loads the bans when it is back', async () => {
    const memory = memoryStore();
    await open({ config: {}, store: memory }).firewall.ban('192.0.2.1');
    let down = true;
    const store = watched((_, call) => (down ? Promise.reject(new Error('down')) : call()), memory);
    const { firewall, status, get, clock } = await site({ config: { rules: [{ ...rule, limit: 0 }] }, store });
    const ip = '192.0.2.1';
    for (const call of [
      () => firewall.ban(ip),
      () => firewall.unban(ip),
      () => firewall.status(ip),
      () => firewall.list(),
      () => firewall.export('ipv4'),
      () => firewall.import(ip),
    ]) {
      await expect(call()).rejects.toMatchObject({ code: 'STORE_UNAVAILABLE' });
    }
    await get('/api');
    clock.advance(10 * MINUTE);
    expect((await get('/api')).headers['retry-after']).toBe('86400');
    down = false;
    await soon(() => status('/', { ip })).toBe(403);
    expect(await status()).toBe(429);
  });

  it('hears of a new ban while a full load is under way', async () => {
    const memory = memoryStore();
    let stall: Promise<void> | undefined;
    let resume = () => {};
    const stalled = vi.fn(() => stall);
    const store = watched(async (method, call) => (method === 'scan' && (await stalled())) || call(), memory);
    const { status, clock, events } = await site({ config: {}, store });
    const other = open({ config: {}, store: watched((_, call) => call(), memory) }).firewall;
    stall = new Promise((resolve) => {
      resume = resolve;
    });
    stalled.mockClear();
    clock.advance(10 * MINUTE);
    expect(await status()).toBe(200);
    await vi.waitFor(() => expect(stalled).toHaveBeenCalled(), { timeout: 15_000 });
    await other.ban('127.0.0.1');
    await soon(() => status()).toBe(403);
    expect(events.storeError).toEqual([]);
    resume();
  });

  it('runs a command and closes without loading all the bans', async () => {
    const memory = memoryStore();
    const many = Array.from({ length: 40_000 }, (_, index) => `198.18.${index >> 8}.${index & 255}`);
    await open({ config: {}, store: memory }).firewall.import(many.join('\n'));
    const scan = vi.spyOn(memory, 'scan');
    const { firewall } = open({ config: {}, store: watched((_, call) => call(), memory) });
    await firewall.ban('192.0.2.1');
    await firewall.unban('198.18.0.1');
    expect(await firewall.status('198.18.150.1')).toMatchObject({ banned: true });
    expect((await firewall.list()).items).toHaveLength(50);
    expect(await firewall.import('198.18.0.2\n203.0.113.1')).toEqual({ added: 1, skipped: 1 });
    const more = Array.from({ length: 2500 }, (_, index) => `198.19.${index >> 8}.${index & 255}`);
    expect(await firewall.import([...more, ...many.slice(-7500)].join('\n'))).toEqual({ added: 2500, skipped: 7500 });
    await firewall.close();
    expect(scan).toHaveBeenCalledOnce();
    await firewall.ready;
    expect(scan).toHaveBeenCalledOnce();
  });

  it('compares a long list with the bans of other processes, each with its own end', async () => {
    const memory = memoryStore();
    const another = () => open({ config: {}, store: watched((_, call) => call(), memory) }).firewall;
    const many = Array.from({ length: 10_001 }, (_, index) => `198.18.${index >> 8}.${index & 255}`);
    await another().import(many.slice(0, 30).join('\n'), { for: '1h' });
    await another().import(many.slice(30, 50).join('\n'));
    expect(await another().import(many.join('\n'), { for: '1d' })).toEqual({ added: 9981, skipped: 20 });
  });

  describe.each([
    ['unban', (firewall) => firewall.unban('192.0.2.1'), '192.0.2.1', 200],
    ['import', (firewall) => firewall.import('192.0.2.2'), '192.0.2.2', 403],
  ])('after an %s whose announcement failed', (action, change, ip, expected) => {
    async function failed() {
      const memory = memoryStore();
      await open({ config: {}, store: memory }).firewall.ban('192.0.2.1');
      const store = watched((_, call) => call(), memory);
      const other = await site({ config: {}, store });
      const append = memory.append.bind(memory);
      const lose = vi
        .spyOn(memory, 'append')
        .mockImplementation((log, ...rest) =>
          /changes/.test(log) ? Promise.reject(new Error('down')) : append(log, ...rest),
        );
      const { firewall, clock } = open({ config: {}, store });
      await expect(change(firewall)).rejects.toMatchObject({ code: 'STORE_UNAVAILABLE' });
      const audited = async () => {
        const entries = await memory.read('firewall:default:audit', { limit: 9 }, clock.now());
        return entries.map(({ value }) => JSON.parse(value).action);
      };
      return { firewall, store, lose, audited, status: () => other.status('/', { ip }) };
    }

    it('sends it again by itself, and has the audit entry', async () => {
      const { lose, audited, status } = await failed();
      lose.mockRestore();
      await soon(status).toBe(expected);
      expect(await audited()).toEqual([action, 'ban']);
    });

    it('announces when another process repeats it', async () => {
      const { firewall, store, lose, audited, status } = await failed();
      await firewall.close();
      lose.mockRestore();
      await change(open({ config: {}, store }).firewall);
      await soon(status).toBe(expected);
      expect(await audited()).toEqual([action, 'ban']);
    });
  });
});

it('loads parsers and templates only when needed, and lets a process end without close', async () => {
  const script = `
    const { createFirewall } = require('passport-lockout/firewall');
    const heavy = () => ['yaml', 'saxes', 'altcha-lib', 'eta', 're2js'].filter((name) =>
      Object.keys(require.cache).some((file) => file.split(require('path').sep).includes(name)));
    const secret = 'x'.repeat(16);
    createFirewall({ config: 'fixtures/rules.xml', secret });
    createFirewall({ config: { presets: ['failed-logins'] }, secret }).ready.then(async () => {
      const before = heavy();
      await createFirewall({ config: 'fixtures/rules.yaml', secret }).ready;
      console.log(JSON.stringify([before, heavy()]));
    });`;
  const { stdout } = await promisify(execFile)(process.execPath, ['-e', script], { cwd: __dirname });
  expect(JSON.parse(stdout)).toEqual([[], ['yaml', 're2js']]);
});

it('reports a config that cannot load, whichever way the firewall is first used', async () => {
  const config = join(__dirname, 'missing.yaml');
  const { middleware } = open({ config }).firewall;
  expect(await new Promise((next) => middleware({} as any, {} as any, next))).toMatchObject({ code: 'BAD_CONFIG' });
  const { firewall, warnings } = open({ config });
  firewall.attach((await listen(() => {})).server);
  await soon(() => warnings).toEqual(['FIREWALL_CONFIG_BROKEN']);
});
