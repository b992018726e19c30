import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { describe, expect, it } from 'vitest';
import { PASSWORD, ROOT, startExample, visitor } from '../support/example.js';

describe('the example', () => {
  it("ends a login for an administrator's ban from another terminal, but not for a stranger's timed lock", async () => {
    const { url, env } = await startExample({ LOCKOUT_MODE: 'timed', LOCKOUT_LIMIT: '1' });
    const command = (...args) =>
      promisify(execFile)(process.execPath, ['dist/admin/cli/main.js', ...args], { cwd: ROOT, env });
    const alice = visitor(url);
    const home = async () => (await alice.client.get('/')).status;
    expect(await alice.login('alice')).toBe('/');

    expect(await visitor(url).login('alice', 'guess')).toBe('/login-rate-limited');
    expect(JSON.parse((await command('status', 'alice', '--json')).stdout)).toMatchObject({ state: 'locked' });
    expect(await home()).toBe(200);

    await command('disable', 'alice');
    await expect.poll(home, { timeout: 10_000 }).toBe(302);
    expect(await alice.login('alice')).toBe('/login-disabled');
    await command('unlock', 'alice');
    expect(await home()).toBe(302);
    await expect.poll(() => alice.login('alice'), { timeout: 10_000 }).toBe('/');
  });

  it('disables at the limit on a trusted device too; admin is only ever locked', async () => {
    const example = await startExample({ LOCKOUT_LIMIT: '2' });
    const alice = visitor(example.url);
    await alice.login('alice');
    const paths = [];
    for (const name of ['alice', 'ALICE', 'alice@example.com', ' alice', 'alice'])
      paths.push(await alice.login(name, 'x'));
    expect(paths).toEqual(['/login-failure', '/login-rate-limited', ...Array(3).fill('/login-disabled')]);

    await alice.client.post('/unlock').type('form').send({ username: 'alice' }).expect(200);
    const token = await example.printed(/Unlock link for alice@example.com: \S+token=(\S+)\n/);
    await alice.client.post('/unlock').send(`token=${token}`).expect(200);
    expect(await alice.login('Alice@example.com')).toBe('/');

    const guesser = visitor(example.url);
    for (const password of ['a', 'b']) await guesser.login('admin', password);
    expect(await guesser.login('admin')).toBe('/login-rate-limited');
  });

  it('keeps the console to admin, and logs out only on a POST with its token', async () => {
    const { client, login, submit } = visitor((await startExample()).url);
    await client.get('/admin').expect('Location', '/login');
    await login('alice');
    await client.get('/admin').expect(403);
    await login('admin');
    await client.get('/admin').redirects(1).expect(200);
    await client.get('/logout').expect(200);
    await client.post('/logout').expect(403);
    await client.get('/').expect(200).expect('X-Frame-Options', 'SAMEORIGIN');
    await submit('/logout');
    await client.get('/').expect('Location', '/login');
  });

  it('answers bad requests with a sentence, and logs hostile names on one harmless line', async () => {
    const example = await startExample();
    const { client, csrfToken, login } = visitor(example.url);
    const _csrf = await csrfToken();
    const post = (type, body) => client.post('/login').type(type).set('X-CSRF-Token', _csrf).send(body);
    const cases = [
      [() => client.post('/login'), 403, 'CSRF token'],
      [() => post('form', { username: 'alice', password: PASSWORD, _csrf: 'stale' }), 403, 'CSRF token'],
      [() => post('json', '{"password": hunter2'), 400, 'its body is malformed'],
      [() => post('form', `username=${'a'.repeat(200_000)}`), 413, 'too large'],
      [() => post('application/json; charset=latin1', '{}'), 415, 'unsupported charset'],
      [() => post('json', '{}').set('Content-Encoding', 'gzip'), 400, 'could not be read'],
      [() => post('json', { username: { $ne: '' }, password: 'x' }).accept('json'), 400, '"status":400'],
      [() => post('json', { username: 123, password: 456 }).accept('json'), 401, 'BAD_CREDENTIALS'],
      [() => post('json', { username: 'alice', password: true }).accept('json'), 401, 'BAD_CREDENTIALS'],
      [() => post('text', 'hello'), 302, '/login-failure'],
      [() => post('form', { username: 'a'.repeat(513), password: 'x' }), 302, '/login-failure'],
      [() => client.get('/%zz'), 404, 'no page at this address'],
    ] as const;
    for (const [send, status, message] of cases) {
      const response = await send();
      expect([response.status, response.text]).toEqual([status, expect.stringContaining(message)]);
      expect(response.text).not.toMatch(/node_modules|hunter2/);
    }

    expect(await login('eve\0\nforged\u2028x\x1b[2J\x9b\u202e', 'x')).toBe('/login-failure');
    expect(await example.printed(/^(failure .*eve.*)\n/m)).toMatch(/^[ -~]*forged[ -~]*$/);
    expect(example.output()).not.toMatch(/^fault|^\s+at /m);
  });
});
