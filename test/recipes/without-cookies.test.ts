import { fetchLockout } from 'passport-lockout/fetch';
import request from 'supertest';
import { describe, expect, it } from 'vitest';
import { HOUR } from '../support/clock.js';
import { accountsOf, runRecipe, withForm } from './recipe.js';
import { soapCaller } from './soap.js';

const clients = {
  async Basic(given) {
    await runRecipe('HTTP Basic', given);
    given.app.get('/api/me', (req, res) => res.json(req.user));
    return (password, headers) => request(given.app).get('/api/me').set(headers).auth('alice', password);
  },
  SOAP: soapCaller,
  async Fetch(given) {
    const guard = fetchLockout({ lockout: given.lockout, json: true });
    return async (password, headers) => {
      const body = new URLSearchParams({ username: 'alice', password });
      const request = new Request('http://localhost/login', { method: 'POST', headers, body });
      return (await guard.login(request, { ip: '127.0.0.1' }, given.checkPassword)).response ?? new Response();
    };
  },
};

describe.each(Object.entries(clients))('a %s client', (name, connect) => {
  const REFUSED = name === 'SOAP' ? 401 : 429;

  async function start(options: object) {
    const given = withForm({ trustedDevices: true, accounts: accountsOf(new Map([[1, 'alice']])), ...options });
    await runRecipe('Clients without cookies', { ...given, loggedInName: (req) => req.query.session });
    await request(given.app).post('/device-token').expect(401);
    const { deviceToken } = (await request(given.app).post('/device-token?session=alice').expect(200)).body;
    const send = await connect(given);
    const guess = (username) => given.lockout.attempt({ username, ip: '198.51.100.1' }, () => false).catch((e) => e);
    const outcomes = async () => ({
      without: (await send('right', {})).status,
      with: (await send('right', { 'Device-Token': deviceToken })).status,
      tokenAlone: (await send('wrong', { 'Device-Token': deviceToken })).status,
    });
    return { ...given, guess, outcomes };
  }

  it('gets into a capped account only with its token', async () => {
    const { guess, clock, outcomes } = await start({ cap: 15 });
    for (let n = 0; n < 3; n++) await guess('alice');
    clock.advance(48 * HOUR);
    expect(await guess('alice')).toMatchObject({ capped: true });
    expect(await outcomes()).toEqual({ without: REFUSED, with: 200, tokenAlone: 401 });
  });

  it("gets in while the site's budget is spent only with its token", async () => {
    const { guess, outcomes } = await start({ perSite: { limit: 4 } });
    for (let n = 0; n < 4; n++) await guess(`name${n}`);
    expect(await guess('another')).toMatchObject({ challenge: true });
    expect(await outcomes()).toEqual({ without: REFUSED, with: 200, tokenAlone: 401 });
  });
});
