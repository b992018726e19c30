import { createLockout, memoryStore } from 'passport-lockout';
import { altcha } from 'passport-lockout/challenge';
import { fetchLockout } from 'passport-lockout/fetch';
import { describe, expect, it, vi } from 'vitest';

const SITE = 'https://example.com';
const ip = '192.0.2.1';
const alice = { username: 'alice', password: 'right' };

function start(options = {}, policy = {}) {
  const lockout = createLockout({ limit: 3, secret: 'a secret for the guard', trustedDevices: true, ...policy });
  const warnings: string[] = [];
  lockout.on('warning', ({ code }) => warnings.push(code));
  const guard = fetchLockout({ lockout, ...options });
  const check = vi.fn(async (username, password) => password === 'right' && { username });
  const login = (request: Request, context = {}) => guard.login(request, { ip, ...context }, check);
  return { lockout, guard, check, login, warnings };
}
const post = (body: any, headers = {}, url = `${SITE}/login`) =>
  new Request(url, { method: 'POST', body, headers, duplex: 'half' } as any);
const form = (fields = alice, headers = {}) => post(new URLSearchParams(fields), headers);
const json = (body: unknown, headers = {}) =>
  post(JSON.stringify(body), { 'content-type': 'application/json', ...headers });
const multipart = (fields: object) => {
  const data = new FormData();
  for (const [name, value] of Object.entries(fields)) data.append(name, value);
  return data;
};

describe('login', () => {
  it.each([
    ['a form', () => form()],
    ['JSON', () => json(alice)],
    ['a multipart form', () => post(multipart(alice))],
  ])('reads %s, and leaves the body for the host', async (_, make) => {
    const request = make();
    const { user, headers } = await start().login(request);
    expect([user, headers.getSetCookie()]).toEqual([
      { username: 'alice' },
      [expect.stringMatching(/^lockout_device=.*Secure/)],
    ]);
    expect(await request.text()).toContain('right');
  });

  it.each([alice, multipart(alice), new URLSearchParams(alice), 'username=alice&password=right'])(
    'takes a body that the host has read (%#), and asks for one otherwise',
    async (body) => {
      const { login } = start();
      const request = form();
      await request.text();
      expect((await login(request, { body })).user).toBeTruthy();
      await expect(login(request)).rejects.toThrow(/read already. Pass it as \{ ip, body \}/);
    },
  );

  it('answers a form with a redirect under basePath, and JSON with JSON', async () => {
    const { login } = start({ basePath: '/auth/' });
    const wrong = { ...alice, password: 'wrong' };
    const { response, error } = await login(form(wrong));
    expect([response!.headers.get('location'), response!.headers.getSetCookie().length, error!.code]).toEqual([
      '/auth/login-failure',
      1,
      'BAD_CREDENTIALS',
    ]);
    expect(await (await login(json(wrong))).response!.json()).toMatchObject({ status: 401, code: 'BAD_CREDENTIALS' });
    expect((await login(json(wrong))).response!.headers.get('retry-after')).toBe('300');
    expect((await start({ json: true }).login(form(wrong))).response!.status).toBe(401);
  });

  const endless = () => new ReadableStream({ pull: (stream) => stream.enqueue(new Uint8Array(10_000)) });
  it.each([
    [() => json({ username: 'alice' }), 400, 'MISSING_CREDENTIALS'],
    [() => json({ username: { $ne: '' }, password: ['right'] }), 400, 'MISSING_CREDENTIALS'],
    [() => json(null), 400, 'BAD_INPUT'],
    [() => json({ ...alice, username: 'a'.repeat(600) }), 400, 'BAD_INPUT'],
    [() => json({ ...alice, more: 'a'.repeat(200_000) }), 413, 'BAD_INPUT'],
    [() => post(endless()), 413, 'BAD_INPUT'],
    [() => post(new ReadableStream({ pull: (stream) => stream.error(new Error('reset')) })), 400, 'BAD_INPUT'],
    [() => form(alice, { origin: 'https://evil.test' }), 403, 'CROSS_SITE'],
    [() => form(alice, { origin: 'null' }), 403, 'CROSS_SITE'],
    [() => json(alice, { 'sec-fetch-site': 'same-site' }), 403, 'CROSS_SITE'],
  ])('checks nothing of a bad request (%#)', async (make, status, code) => {
    const { login, check } = start();
    const { response, error } = await login(make());
    expect([response!.status, error!.code, check.mock.calls]).toEqual([status, code, []]);
  });

  it('takes posts from baseUrl and origins behind a proxy, and marks the cookie Secure', async () => {
    const { login } = start({ baseUrl: SITE, origins: ['https://app.example.com'] });
    for (const origin of [SITE, 'https://app.example.com']) {
      const { headers } = await login(post(new URLSearchParams(alice), { origin }, 'http://localhost:3000/login'));
      expect(headers.get('set-cookie')).toContain('Secure');
    }
  });

  it.each([200, 401])('never takes a Response with status %i for a user', async (status) => {
    const login = start().guard.login(form(), { ip }, () => new Response(null, { status }));
    await expect(login).rejects.toThrow(TypeError);
  });

  it("counts the check's errors that mean a wrong password, and passes its faults on", async () => {
    const { lockout, login, check } = start();
    check
      .mockRejectedValueOnce(Object.assign(new Error('no'), { status: 401 }))
      .mockRejectedValueOnce(new Error('down'));
    expect((await login(form())).error!.code).toBe('BAD_CREDENTIALS');
    await expect(login(form())).rejects.toThrow('down');
    expect(await lockout.status('alice')).toMatchObject({ failures: 1 });
  });

  it("answers an outage under 'deny' with a 503, in the visitor's language", async () => {
    const store = Object.assign(memoryStore(), { shared: true });
    vi.spyOn(store, 'swap').mockRejectedValue(new Error('down'));
    const { response } = await start({ locale: 'de' }, { store, onStoreError: 'deny' }).login(form());
    expect([response!.status, await response!.text()]).toEqual([503, expect.stringContaining('nicht geklappt')]);
  });

  it('gives 200 guesses at once exactly three checks', async () => {
    const { login, check } = start();
    await Promise.all(Array.from({ length: 200 }, (_, n) => login(json({ ...alice, password: `guess ${n}` }))));
    expect(check).toHaveBeenCalledTimes(3);
  });

  it('warns of a missing address only with perAddress', async () => {
    const [plain, limited] = [start(), start({}, { perAddress: { limit: 5 } })];
    await limited.login(form());
    expect(limited.warnings).toEqual([]);
    for (const { login } of [plain, limited]) await login(form(), { ip: undefined });
    expect([plain.warnings, limited.warnings]).toEqual([[], ['NO_ADDRESS']]);
  });

  it('gives callbacks the Request', async () => {
    const nameOf = (request: Request, name: string) => `${request.headers.get('tenant')}/${name}`;
    const { lockout, login } = start({ nameOf, loginFailureUrl: (request) => `/${request.headers.get('tenant')}` });
    const { response } = await login(form({ ...alice, password: 'a' }, { tenant: 'acme' }));
    expect([response!.headers.get('location'), (await lockout.status('acme/alice')).failures]).toEqual(['/acme', 1]);
  });
});

it('serves its pages under basePath, and nothing else', async () => {
  const { guard } = start({ basePath: '/auth', challenge: altcha() });
  const status = async (path: string, method = 'GET') =>
    (await guard.pages(new Request(SITE + path, { method })))?.status;
  const ours = ['/auth/login-failure', '/auth/login-rate-limited?lockout-pages=script'];
  expect(await Promise.all([...ours.map((path) => status(path)), status(ours[0], 'HEAD')])).toEqual([200, 200, 200]);
  for (const path of ['/login-failure', '/authlogin-failure', '/auth', '/auth/other', '/auth/unlock']) {
    expect(await status(path), path).toBeUndefined();
  }
});

it('gives challengeHtml to a form that is shown on the request of the failed login', async () => {
  const { guard, login } = start({ challenge: altcha() }, { challengeAfter: 2 });
  const asked = [];
  for (const password of ['a', 'b', 'right']) {
    const request = form({ ...alice, password });
    await login(request);
    asked.push((await guard.challengeHtml(request, { ip })).includes('<altcha-widget'));
  }
  expect(asked).toEqual([false, true, true]);
});

it('trusts a device outside a login', async () => {
  const { guard, login } = start();
  const cookie = (await guard.trustDevice(new Request(SITE), 'alice')).get('set-cookie')!.split(';')[0];
  for (const password of ['a', 'b', 'c']) await login(form({ ...alice, password }));
  expect([(await login(form())).error!.code, (await login(form(alice, { cookie }))).user]).toEqual([
    'RATE_LIMITED',
    { username: 'alice' },
  ]);
});

it('names the fix for bad options and arguments', async () => {
  expect(() => start({ basePath: 'auth' })).toThrow(/basePath must be a path/);
  expect(() => start({ usernamefield: 'email' })).toThrow(/Did you mean "usernameField"/);
  await expect(start().guard.pages({ url: '/' } as any)).rejects.toThrow(/a Fetch Request/);
  await expect(start().login(form(), { ip: { address: ip } })).rejects.toThrow(/ip must be an address/);
});
