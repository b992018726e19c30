import { once } from 'node:events';
import { connect } from 'node:net';
import express from 'express';
import { Passport } from 'passport';
import { Strategy } from 'passport-lockout';
import { describe, expect, it } from 'vitest';
import { folder, open, SECRET, site, TRAP } from '../site.js';

const sessions = (req, _res, next) => {
  req.sessionID = /s:(\w+)/.exec(req.headers.cookie ?? '')?.[1];
  next();
};
const as = (id: string) => ({ headers: { cookie: `connect.sid=s:${id}.signature` } });

it('counts a login that fails after its client hung up, in each firewall', async () => {
  const config = { presets: ['failed-logins' as const] };
  const outer = open({ config }).firewall;
  const { firewall, routes, port } = await site({ config }, { before: [outer.middleware] });
  const socket = connect(port, '127.0.0.1');
  const verify = async (req, _name, _password, done) => {
    socket.destroy();
    await once(req.res, 'close');
    done(null, false);
  };
  const passport = new Passport().use(new Strategy({ passReqToCallback: true }, verify));
  routes.get('/login', passport.authenticate('local', { session: false, failureRedirect: '/' }));
  socket.write('GET /login?username=bob&password=x HTTP/1.1\r\nHost: x\r\n\r\n');
  const hits = () => Promise.all([outer, firewall].map(async (one) => (await one.stats()).rules[0]!.hits));
  await expect.poll(hits, { timeout: 5000 }).toEqual([1, 1]);
});

it('counts a request once where it is mounted twice, also under rules that only the second mount matches', async () => {
  const when = { param: { name: 'bob' } };
  const rules = [
    { ...TRAP, id: 'all', limit: 9 },
    { ...TRAP, id: 'failures', limit: 9, count: 'failures' as const },
    { ...TRAP, id: 'body', limit: 9, when },
    { ...TRAP, id: 'body-failures', limit: 9, when, count: 'failures' as const },
  ];
  const { firewall, routes, status } = await site({ config: { rules } });
  routes.post('/', express.json(), firewall.middleware, (_req, res) => void res.sendStatus(401));
  await status('/', { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{"name":"bob"}' });
  await expect.poll(async () => (await firewall.stats()).rules.map(({ hits }) => hits)).toEqual([1, 1, 1, 1]);
});

it("counts the request that trips one rule's ban under the other rules too, but no later one", async () => {
  const { firewall, statuses } = await site({ config: { rules: [TRAP, { ...TRAP, id: 'wide', limit: 9 }] } });
  expect(await statuses(3)).toEqual([429, 429, 429]);
  expect((await firewall.stats()).rules.map(({ hits }) => hits)).toEqual([1, 1]);
});

describe("a session's ban", () => {
  const rules = [{ ...TRAP, by: 'session' as const }];

  it('outlives the last rule by session', async () => {
    const { write } = folder();
    const config = write('rules.json', JSON.stringify({ rules }));
    const { status, events, firewall } = await site({ config }, { before: [sessions] });
    expect(await status('/', as('a'))).toBe(429);
    write('rules.json', '{ "rules": [] }');
    await expect.poll(() => events.reloaded, { timeout: 15_000 }).toHaveLength(1);
    await firewall.stats();
    expect([await status('/', as('a')), await status('/', as('b'))]).toEqual([429, 200]);
  });

  it('falls silent while another on the same address takes turns with it', async () => {
    const { get, clock } = await site({ config: { rules, silentAfter: 2 } }, { before: [sessions] });
    const silent = [];
    for (const id of 'ababab') {
      clock.advance(1);
      silent.push((await get('/', as(id))).body === '');
    }
    expect(silent).toEqual([false, false, false, false, true, true]);
  });
});

describe("the challenge page's own requests", () => {
  const SCRIPT = '/?passport-lockout=script';

  it('do not pass a ban that has no challenge', async () => {
    const { status } = await site({ config: { rules: [TRAP] }, secret: SECRET });
    await status();
    expect([await status(SCRIPT), await status('/?passport-lockout=answer', { method: 'POST' })]).toEqual([429, 429]);
  });

  it('serve the last page that is shown, and then fall silent', async () => {
    const config = { rules: [{ ...TRAP, challenge: true }], silentAfter: 1 };
    const { status, statuses, get } = await site({ config, secret: SECRET });
    expect([await status(), ...(await statuses(2, SCRIPT)), await status()]).toEqual([429, 200, 200, 429]);
    expect(await get(SCRIPT)).toMatchObject({ status: 429, body: '' });
  });
});
