import { setTimeout as sleep } from 'node:timers/promises';
import { createLockout, memoryStore } from 'passport-lockout';
import { createFirewall } from 'passport-lockout/firewall';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { lockoutInternals } from '../../src/lockout/internals.js';
import { AuditLog } from '../../src/sync/audit-log.js';
import { open, sendRaw, site } from '../firewall/site.js';
import { DAY, HOUR, MINUTE, SECOND, testClock } from '../support/clock.js';
import { codeOf, deferred, fakeAccounts, inTurn, rig, SECRET, times, watched } from '../support/lockout.js';

const wait = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
const methodsCalled = (store) => store.calls.map(([method]) => method);

/** `store`, with each call put behind `before`. */
function behind(before: (method: string) => unknown, store = memoryStore()) {
  const shared = watched(store);
  for (const [method, call] of Object.entries<any>(shared)) {
    if (typeof call === 'function')
      shared[method] = async (...args) => Promise.resolve(before(method)).then(() => call(...args));
  }
  return shared;
}

/** Runs a call on one of a pool's connections, and opens a new one, slowly, when all are in use. */
function pool(connectTakes: number) {
  let idle = 0;
  return async () => {
    if (idle > 0) idle--;
    else await wait(connectTakes);
    await wait(5);
    idle++;
  };
}

function useFakeTimers() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'performance'] });
  onTestFinished(() => void vi.useRealTimers());
}

/** Moves the fake timers on until `work` ends. Gives its result, and the whole seconds that it took. */
async function timed<T>(work: Promise<T>): Promise<[T, number]> {
  const start = performance.now();
  let ended = false;
  work.finally(() => (ended = true));
  while (!ended) await vi.advanceTimersByTimeAsync(25);
  return [await work, Math.floor((performance.now() - start) / SECOND)];
}

function started(options) {
  const lockout = createLockout({ limit: 3, ...options });
  const errors: unknown[] = [];
  lockout.on('storeError', ({ error }) => errors.push(error));
  const login = (right: boolean, check = () => right) => timed(codeOf(lockout.attempt({ username: 'alice' }, check)));
  return { lockout, errors, login };
}

describe('storeTimeout', () => {
  it.each([
    [undefined, 1],
    ['3s', 3],
  ])('of %s holds once the store has answered', async (storeTimeout, seconds) => {
    useFakeTimers();
    let hung = false;
    const store = behind(() => hung && new Promise(() => {}));
    const { login } = started({ store, storeTimeout, onStoreError: 'deny' });
    expect(await login(true)).toEqual(['ok', 0]);
    hung = true;
    expect(await login(true)).toEqual(['STORE_UNAVAILABLE', seconds]);
  });

  it('waits 10 s for a first answer, and no longer', async () => {
    useFakeTimers();
    const connected = wait(9 * SECOND);
    expect(await started({ store: behind(() => connected), onStoreError: 'deny' }).login(true)).toEqual(['ok', 9]);
    const { login } = started({ store: behind(() => new Promise(() => {})), onStoreError: 'deny' });
    expect(await login(true)).toEqual(['STORE_UNAVAILABLE', 10]);
  });

  it.each([1200, 6000])(
    'takes no new connection of %i ms for an outage, with accounts on the same pool',
    async (ms) => {
      useFakeTimers();
      const memory = memoryStore();
      const users = fakeAccounts('alice');
      const wrong = vi.fn(() => false);
      const codes = await inTurn(5, async () => {
        const connection = pool(ms);
        const accounts = { ...users, setEnabled: undefined, find: (name) => connection().then(() => users.find(name)) };
        const { lockout, errors, login } = started({ store: behind(connection, memory), accounts });
        const [code] = await login(false, wrong);
        await timed(lockout.close());
        expect(errors).toEqual([]);
        return code;
      });
      expect(codes).toEqual([...Array(2).fill('BAD_CREDENTIALS'), ...Array(3).fill('RATE_LIMITED')]);
      expect(wrong).toHaveBeenCalledTimes(3);
    },
  );

  it('is an option of the firewall too', async () => {
    useFakeTimers();
    let hung = false;
    const firewall = createFirewall({
      config: {},
      store: behind(() => hung && new Promise(() => {})),
      storeTimeout: '4s',
    });
    firewall.on('storeError', () => {});
    await timed(firewall.ban('192.0.2.1'));
    hung = true;
    expect(await timed(codeOf(firewall.ban('192.0.2.2')))).toEqual(['STORE_UNAVAILABLE', 4]);
  });

  it('refuses a bad value, as waitUntil does', () => {
    expect(() => createLockout({ storeTimeout: 0 })).toThrow('createLockout: storeTimeout must be a duration');
    expect(() => createFirewall({ config: {}, storeTimeout: 'soon' })).toThrow('createFirewall: storeTimeout must be');
    expect(() => createLockout({ waitUntil: {} as never })).toThrow('createLockout: waitUntil must be a function');
  });
});

describe('work that outlasts a reply', () => {
  const totalsOf = async ({ lockout, clock }) =>
    (await lockoutInternals(lockout).link.totals.report(clock.now())).hours.at(-1)?.totals;

  it('is all handed to waitUntil', async () => {
    const memory = memoryStore();
    const handed: Promise<unknown>[] = [];
    const store = behind((method) => ['append', 'prune'].includes(method) && sleep(150), memory);
    const app = rig({ store, limit: 1, waitUntil: (work) => handed.push(work) });
    await memory.putMany('old', [{ key: 'k', entry: { value: 'v', expiresAt: 1 } }], 0);
    await app.wrong('alice');
    await Promise.all(handed);
    store.down = true;

    const other = app.twin({ store: watched(memory), waitUntil: undefined });
    expect(await totalsOf(other)).toEqual({ failures: 1, locks: 1 });
    expect(await memory.read(lockoutInternals(app.lockout).link.space('audit-auto'), { limit: 9 }, 0)).toHaveLength(1);
    expect(await memory.get('old', 'k', 0)).toBeUndefined();
  });

  it('goes on, with a warning, if waitUntil throws', async () => {
    const waitUntil = () => {
      throw new Error('called outside a request');
    };
    const app = rig({ store: watched(memoryStore()), waitUntil });
    expect([await app.wrong('alice'), await app.right('alice')]).toEqual(['BAD_CREDENTIALS', 'ok']);
    expect(app.warnings).toEqual(['WAIT_UNTIL_FAILED']);
  });

  it.each([
    [20, 20],
    [600, 60],
  ])('holds up close(): work of %i s for %i s', async (takes, waits) => {
    useFakeTimers();
    const store = watched(memoryStore());
    const { lockout, login } = started({ store });
    await login(false);
    lockoutInternals(lockout).link.background.add(wait(takes * SECOND));
    expect(await timed(lockout.close())).toEqual([undefined, waits]);
    expect(store.calls.filter(([method, space]) => method === 'swap' && space.endsWith('activity'))).toHaveLength(1);
  });

  it('adds up the same figures from four instances', async () => {
    const app = rig({ store: watched(memoryStore()), limit: 5 });
    await inTurn(4, async () => {
      const { wrong, lockout } = app.twin();
      await wrong('alice');
      await lockout.close();
    });
    expect(await totalsOf(app)).toEqual({ failures: 4 });
  });
});

describe('a process that serves one login', () => {
  it('stores what it counted in an outage that has just ended, when it is closed', async () => {
    const store = watched(memoryStore());
    const app = rig({ store });
    store.down = true;
    await app.wrong('alice');
    store.down = false;
    await app.lockout.close();
    expect((await app.twin().lockout.status('alice')).failures).toBe(1);
  });

  it('prunes what others left', async () => {
    const memory = memoryStore();
    const clock = testClock();
    await inTurn(20, async (day) => {
      const { wrong, lockout } = rig({ store: watched(memory), namespace: 'n', within: '1h' }, clock);
      await wrong(`name${day}`);
      await lockout.close();
      clock.advance(DAY);
    });
    const { items } = await memory.scan('lockout:n:names', { kind: 'counter', limit: 100 }, 0);
    expect(items.map(({ key }) => key)).toEqual(['n:name19']);
  });

  it.each(['waitUntil', 'close'])('keeps to perSite 20 ms from the store, ten at a time, given %s', async (ending) => {
    useFakeTimers();
    const memory = memoryStore();
    const clock = testClock();
    const options = { namespace: 'n', perSite: { limit: 200 } };
    let [names, checks] = [0, 0];
    async function serveOne() {
      const handed: Promise<unknown>[] = [];
      const store = behind(() => wait(20), memory);
      const waitUntil = ending === 'close' ? undefined : (work) => handed.push(work);
      const lockout = createLockout({ ...options, store, waitUntil, now: clock.now });
      await codeOf(lockout.attempt({ username: `name${names++}`, challengePassed: false }, () => void checks++));
      if (ending === 'close') await lockout.close();
      while (handed.length > 0) await Promise.all(handed.splice(0));
      store.down = true;
    }
    await timed(times(10, () => inTurn(40, serveOne)));
    expect(checks).toBeGreaterThanOrEqual(200);
    expect(checks).toBeLessThan(210);
    const { link } = lockoutInternals(rig({ ...options, store: watched(memory) }, clock).lockout);
    expect((await link.totals.report(clock.now())).hours.at(-1)?.totals.failures).toBe(checks);
    expect((await AuditLog.list([link.audit])).items.map(({ action }) => action)).toEqual(['lock-site']);
  });

  it('loads the bans, and none of the password resets, neither at first nor ten minutes on', async () => {
    const memory = memoryStore();
    const admin = rig({ store: watched(memory), secret: SECRET, trustedDevices: true });
    await inTurn(200, (n) => admin.lockout.forgetDevices(`user${n}`));
    await admin.lockout.disable('banned');
    const scan = vi.spyOn(memory, 'scan');
    const store = watched(memory);
    const app = admin.twin({ store });
    for (const _ of [1, 2]) {
      await app.right('alice');
      await lockoutInternals(app.lockout).link.background.finished();
      app.clock.advance(10 * MINUTE);
    }
    const keys = scan.mock.settledResults.flatMap(({ value }) => value.items.map(({ key }) => key));
    expect(keys).toEqual(['n:banned', 'n:banned']);
    expect(methodsCalled(store).length).toBeLessThan(30);
  });
});

it('a running process hears of a reset, and in an outage takes the old device for a stranger', async () => {
  const memory = memoryStore();
  const admin = rig({ store: watched(memory), secret: SECRET, trustedDevices: true });
  const store = watched(memory);
  const app = admin.twin({ store });
  const tokens = await inTurn(2, (n) => admin.lockout.issueDeviceToken(`user${n}`));
  await app.right('anyone');
  await admin.lockout.forgetDevices('user0');
  for (const _ of [1, 2]) {
    app.clock.advance(10 * MINUTE);
    await app.right('anyone');
    await lockoutInternals(app.lockout).link.background.finished();
  }
  store.down = true;
  const codes = await inTurn(2, async (n) => {
    await app.lock(`user${n}`);
    return app.right({ username: `user${n}`, deviceToken: tokens[n] });
  });
  expect(codes).toEqual(['RATE_LIMITED', 'ok']);
});

it('an idle lockout and an idle firewall run no timer, and leave the store alone', async () => {
  useFakeTimers();
  const store = watched(memoryStore());
  const firewall = createFirewall({ config: { presets: ['failed-logins'] }, store });
  await timed(firewall.ready.then(() => firewall.ban('192.0.2.1')));
  await started({ store }).login(false);
  await vi.advanceTimersByTimeAsync(10 * SECOND);
  store.calls.length = 0;
  expect(vi.getTimerCount()).toBe(0);
  await vi.advanceTimersByTimeAsync(HOUR);
  expect(store.calls).toEqual([]);
});

describe('a firewall that was idle or frozen', () => {
  async function pair(trust: unknown = 'loopback') {
    const memory = memoryStore();
    const store = behind(() => sleep(10), memory);
    const admin = open({ config: {}, store: watched(memory) }).firewall;
    await admin.ban('192.0.2.2');
    const app = await site({ config: {}, store }, { trust });
    const statuses = () => Promise.all(['192.0.2.1', '192.0.2.2', '192.0.2.3'].map((ip) => app.status('/', { ip })));
    const change = async () => {
      await admin.ban('192.0.2.1');
      await admin.unban('192.0.2.2');
      await admin.import('192.0.2.3', { name: 'feed' });
    };
    return { app, admin, store, statuses, change };
  }

  it.each([2 * SECOND, 11 * MINUTE, DAY])('judges its first requests after %i ms by fresh bans', async (pause) => {
    const { app, statuses, change } = await pair();
    expect(await statuses()).toEqual([200, 403, 200]);
    await change();
    app.clock.advance(pause);
    expect(await statuses()).toEqual([403, 200, 403]);
  });

  it('does not go by a read that was under way when it froze', async () => {
    const memory = memoryStore();
    const store = watched(memory);
    const app = await site({ config: {}, store });
    const thaw = deferred();
    const { read } = store;
    store.read = (...args) => read(...args).then((entries) => thaw.promise.then(() => entries));
    app.clock.advance(SECOND);
    await app.status();
    await open({ config: {}, store: watched(memory) }).firewall.ban('127.0.0.1');
    app.clock.advance(MINUTE);
    app.server.once('request', () => setImmediate(thaw.resolve));
    expect(await app.status()).toBe(403);
  });

  it('lets in a connection whose ban was lifted meanwhile, and drops one that was banned', async () => {
    const { app, admin } = await pair(false);
    app.firewall.attach(app.server);
    const reply = async (change) => {
      await change;
      app.clock.advance(MINUTE);
      return sendRaw(app.port, 'GET / HTTP/1.0\r\n\r\n');
    };
    expect(await reply(admin.ban('127.0.0.1'))).toBe('');
    expect(await reply(admin.unban('127.0.0.1'))).toContain('200 OK');
  });

  it('goes by the bans that it has if the store is down', async () => {
    const { app, store, statuses } = await pair();
    store.down = true;
    app.clock.advance(MINUTE);
    expect(await statuses()).toEqual([200, 403, 200]);
  });
});

it('a busy firewall never holds a request, and has a new ban within 2 s', async () => {
  const memory = memoryStore();
  const { firewall, clock } = open({ config: {}, store: watched(memory) });
  await firewall.ready;
  await open({ config: {}, store: watched(memory) }).firewall.ban('192.0.2.1');
  const next = vi.fn();
  for (let request = 1; request <= 4; request++) {
    clock.advance(400);
    const req = { method: 'GET', url: '/', headers: {}, ip: '192.0.2.9', socket: { remoteAddress: '192.0.2.9' } };
    firewall.middleware(req as never, {} as never, next);
    expect(next).toHaveBeenCalledTimes(request);
    await sleep(5);
  }
  expect((await firewall.stats()).bans.manual).toBe(1);
});
