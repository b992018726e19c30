import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { solveChallenge } from 'altcha-lib';
import { deriveKey } from 'altcha-lib/algorithms/pbkdf2';
import express from 'express';
import express4 from 'express4';
import { memoryStore } from 'passport-lockout';
import { altcha, siteverify } from 'passport-lockout/firewall';
import { describe, expect, it, vi } from 'vitest';
import { MINUTE } from '../../support/clock.js';
import { folder, listen, open, type Reply, SECRET, sendRaw, site, TRAP } from '../site.js';

const ANSWER = '/?passport-lockout=answer';
const config = { rules: [{ ...TRAP, banFor: '1d', challenge: true }], passFor: '30m' };
const attribute = ({ body }: Reply, name: string) =>
  new RegExp(`${name}="([^"]*)"`).exec(body)![1]!.replaceAll('&quot;', '"').replaceAll('&amp;', '&');
const passOf = ({ headers }: Reply) => ({ cookie: headers['set-cookie']![0]!.split(';')[0]! });

async function solve(page: Reply, counterStart = 0) {
  const challenge = JSON.parse(attribute(page, 'challenge'));
  return { challenge, solution: (await solveChallenge({ challenge, deriveKey, counterStart }))! };
}
const encode = (payload: object) => btoa(JSON.stringify(payload));

async function challenged(options = {}, setup = {}) {
  const made = await site({ config, secret: SECRET, challenge: altcha({ cost: 1 }), ...options }, setup);
  const post = (fields: Record<string, string>, ip?: string, headers = {}) => {
    const all = { 'content-type': 'application/x-www-form-urlencoded', ...headers };
    return made.get(ANSWER, { method: 'POST', ip, headers: all, body: String(new URLSearchParams(fields)) });
  };
  const answer = async () => ({ altcha: encode(await solve(await made.get())) });
  return { ...made, post, answer };
}

describe('ALTCHA', () => {
  it.each([
    ['no body parser', {}],
    ['urlencoded()', { before: [express.urlencoded()] }],
    ['raw()', { before: [express.raw({ type: '*/*' })] }],
    ['json() of Express 4', { framework: express4, before: [express4.json()] }],
  ])('gives a pass and returns to the page that was wanted, with %s', async (_, setup) => {
    const { get, post, status } = await challenged({}, setup);
    const page = await get('/shop?a=1&b="><i>');
    expect([page.status, page.body.includes('<i>')]).toEqual([429, false]);
    const reply = await post({ altcha: encode(await solve(page)), returnTo: '/shop?a=1' });
    expect([reply.status, reply.headers.location]).toEqual([303, '/shop?a=1']);
    expect(reply.headers['set-cookie']![0]).toMatch(
      /^passport-lockout.pass.default=1\.\d+\.[\w-]+; Max-Age=1800; Path=\/; HttpOnly; SameSite=Lax$/,
    );
    expect([await status('/', { headers: passOf(reply) }), await status()]).toEqual([200, 429]);
    expect((await post({ altcha: 'x'.repeat(40_000) })).status).toBe(413);
  });

  it('gets its answer past a firewall of another namespace', async () => {
    const outer = open({ config: {}, secret: SECRET }).firewall;
    const { get } = await challenged({ namespace: 'shop' }, { before: [outer.middleware] });
    const page = await get();
    const body = String(new URLSearchParams({ altcha: encode(await solve(page)) }));
    expect((await get(`/${attribute(page, 'action')}`, { method: 'POST', body })).status).toBe(303);
  });

  it('stops reading an answer that never ends', async () => {
    const { port } = await challenged();
    const head = `POST ${ANSWER} HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n`;
    expect(await sendRaw(port, `${head}9000\r\n${'x'.repeat(0x9000)}\r\n`)).toMatch(/^HTTP\/1.1 413/);
  });

  it('takes a challenge once over all processes, in any spelling and by any of its solutions', async () => {
    const store = memoryStore();
    const [a, b] = [await challenged({ store }), await challenged({ store })];
    const page = await a.get();
    const first = await solve(page);
    const answers = [first, { ...first, extra: 1 }, await solve(page, first.solution.counter + 1)].map(encode);
    const replies = await Promise.all(answers.flatMap((altcha) => [a.post({ altcha }), b.post({ altcha })]));
    expect(replies.map(({ status }) => status).sort()).toEqual([303, 403, 403, 403, 403, 403]);
  });

  it("refuses a wrong, an eased, another address's and a stale solution", async () => {
    const { get, post, clock } = await challenged();
    const { challenge, solution } = await solve(await get());
    const eased = { ...challenge, parameters: { ...challenge.parameters, keyPrefix: '0' } };
    for (const wrong of [
      '',
      'junk',
      encode({}),
      encode({ challenge: null, solution: null, test: true }),
      encode({ challenge: eased, solution }),
      encode({ challenge, solution: { ...solution, counter: solution.counter + 1 } }),
    ]) {
      expect((await post({ altcha: wrong })).status).toBe(403);
    }
    const right = { altcha: encode({ challenge, solution }) };
    expect((await post(right, '192.0.2.1')).status).toBe(403);
    clock.advance(10 * MINUTE);
    const stale = await post(right);
    expect([stale.status, stale.headers['set-cookie']]).toEqual([403, undefined]);
    expect((await post({ altcha: encode(await solve(stale)) })).status).toBe(303);
  });

  it('refuses a return URL to another site, and never offers one', async () => {
    const { get, post, answer } = await challenged();
    const right = await answer();
    for (const returnTo of [
      'https://other.example',
      '//other.example',
      '/\\other.example',
      '/\t/other.example',
      '/a\r\nX: y',
      '/.//other.example',
      'javascript:1',
      'other',
      '',
    ]) {
      expect((await post({ ...right, returnTo })).status, returnTo).toBe(400);
    }
    expect(attribute(await get('//other.example'), 'name="returnTo" value')).toBe('/');
    expect(attribute(await get('http://other.example/a?b'), 'name="returnTo" value')).toBe('/a?b');
    expect((await post(right)).status).toBe(303);
  });

  it('limits how often one client can make it check', async () => {
    const { post, statuses } = await challenged();
    await statuses(60, '/?passport-lockout=script');
    expect([(await post({})).status, (await post({}, '192.0.2.1')).status]).toEqual([429, 403]);
  });

  it("serves ALTCHA's script with its licence, or the file that a provider names", async () => {
    const script = async (challenge) => (await (await challenged({ challenge })).get('/?passport-lockout=script')).body;
    const served = await script(altcha());
    expect(served).toMatch(/^\/\*! altcha [\d.]+\s+MIT License/);
    expect(served.includes(readFileSync('node_modules/altcha/dist/main/altcha.min.js', 'utf8'))).toBe(true);
    const { path, write } = folder();
    write('own.js', '// mine');
    expect(await script({ ...altcha(), script: { file: join(path, 'own.js') } })).toBe('// mine');
  });

  it('gives templates the wait as a number, and res.locals', async () => {
    const { path, write } = folder();
    for (const name of ['challenge', 'firewall-banned'])
      write(`${name}.eta`, '<%= it.locals.wait %> <%= it.waitSeconds %>');
    const translate = (_req, res, next) => {
      res.locals.wait = 'Warte';
      next();
    };
    const { get, firewall } = await challenged({ views: path }, { before: [translate] });
    expect((await get()).body).toBe('Warte 86400');
    await firewall.ban('127.0.0.1', { for: '2d' });
    expect((await get('/', { headers: { accept: 'text/html' } })).body).toBe('Warte 172800');
  });

  it('gives no pass while the store cannot record the solution', async () => {
    const store = Object.assign(memoryStore(), { shared: true });
    const { post, answer } = await challenged({ store });
    const right = await answer();
    vi.spyOn(store, 'swap').mockRejectedValue(new Error('down'));
    const { status, headers } = await post(right);
    expect([status, headers['set-cookie']]).toEqual([503, undefined]);
  });

  it("uses the user's template, and still refuses if that is broken", async () => {
    const { path, write } = folder();
    write('challenge.eta', 'Mine: <%= it.returnTo %>');
    write('firewall-banned.eta', '<%= it.no.such %>');
    const { get, firewall, warnings } = await challenged({ views: path });
    expect((await get('/a')).body).toBe('Mine: /a');
    await firewall.ban('127.0.0.1');
    expect([(await get('/', { headers: { accept: 'text/html' } })).status, warnings]).toEqual([
      403,
      ['FIREWALL_PAGE_FAILED'],
    ]);
  });
});

describe('a pass', () => {
  it('holds for its address and its time only, and is Secure on HTTPS', async () => {
    const { post, answer, status, clock } = await challenged();
    const reply = await post(await answer(), undefined, { 'x-forwarded-proto': 'https' });
    expect(reply.headers['set-cookie']![0]).toContain('; Secure');
    const headers = passOf(reply);
    expect(await status('/', { headers, ip: '192.0.2.1' })).toBe(429);
    clock.advance(30 * MINUTE - 1);
    expect(await status('/', { headers })).toBe(200);
    clock.advance(1);
    expect(await status('/', { headers })).toBe(429);
    expect(await status('/', { headers: { cookie: headers.cookie.replace('=1.1', '=1.9') } })).toBe(429);
  });

  it('survives a rotation of the secret, but not a change of namespace', async () => {
    const { post, answer } = await challenged();
    const right = await answer();
    const { cookie } = passOf(await post(right));
    const rotated = await challenged({ secret: ['a newer secret, in front', SECRET] });
    expect([await rotated.status('/', { headers: { cookie } }), (await rotated.post(right)).status]).toEqual([
      200, 303,
    ]);
    const other = await challenged({ namespace: 'other' });
    expect(await other.status('/', { headers: { cookie: cookie.replace('default', 'other') } })).toBe(429);
  });

  it('lifts no rule without challenge, and no manual ban', async () => {
    const rules = [...config.rules, { ...TRAP, id: 'strict', when: { path: 'strict' } }];
    const { post, answer, get, status, clock, firewall } = await challenged({ config: { rules } });
    const spare = await answer();
    const headers = passOf(await post(await answer()));
    expect(await status('/strict', { headers })).toBe(429);
    expect([await status('/', { headers }), (await get()).body.includes('altcha')]).toEqual([429, false]);
    clock.advance(MINUTE);
    expect(await status('/', { headers })).toBe(200);
    await firewall.ban('127.0.0.1');
    expect([await status('/', { headers }), (await get()).body.includes('altcha')]).toEqual([403, false]);
    const refused = await post(spare);
    expect([refused.status, refused.headers['set-cookie']]).toEqual([403, undefined]);
  });
});

describe.each([
  ['turnstile', 'cf-turnstile-response'],
  ['hcaptcha', 'h-captcha-response'],
  ['recaptcha', 'g-recaptcha-response'],
] as const)('siteverify for %s, against a mock', (service, field) => {
  it('checks the answer and its hostname, and takes it once', async () => {
    const asked: object[] = [];
    const { port } = await listen(async (req, res) => {
      const form = Object.fromEntries(new URLSearchParams((await req.toArray()).join('')));
      asked.push(form);
      const hostname = form.response === 'elsewhere' ? 'other.example' : 'Shop.example';
      res.end(
        form.response === 'crash' ? 'Bad Gateway' : JSON.stringify({ success: form.response !== 'wrong', hostname }),
      );
    });
    const mock = `http://127.0.0.1:${port}`;
    const keys = { siteKey: 'public', secretKey: 'private', hostname: 'shop.example' };
    const { get, post, warnings } = await challenged({
      challenge: siteverify({ service, ...keys, verifyUrl: mock, scriptUrl: `${mock}/api.js` }),
    });
    const page = await get();
    expect([attribute(page, 'data-sitekey'), attribute(page, 'src'), page.body.includes('private')]).toEqual([
      'public',
      `${mock}/api.js`,
      false,
    ]);
    expect(page.headers['content-security-policy']).toContain(`frame-src ${mock}`);
    const seen = [];
    for (const answer of ['wrong', 'elsewhere', 'crash', 'right', 'right'])
      seen.push((await post({ [field]: answer })).status);
    expect([seen, warnings]).toEqual([
      [403, 403, 503, 303, 403],
      ['CHALLENGE_WRONG_HOSTNAME', 'FIREWALL_CHALLENGE_FAILED'],
    ]);
    expect(asked[0]).toMatchObject({ secret: 'private', response: 'wrong', remoteip: '127.0.0.1' });
    expect(() => siteverify({ service, ...keys, hostname: 'https://shop.example' })).toThrow(/hostname must be/);
  });
});
