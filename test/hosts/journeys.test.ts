import { publicSite } from 'passport-lockout';
import { altcha } from 'passport-lockout/challenge';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { HOUR, MINUTE, testClock } from '../support/clock.js';
import { answerTo, formClient } from '../support/form-client.js';
import { betterAuthHost } from './better-auth/site.js';
import { fetchHost, type Host, listen, OWNER, PASSWORD, passportHost } from './hosts.js';

const HOSTS = [passportHost, fetchHost, betterAuthHost];

/** One browser or client. `logIn` passes a challenge unless `solves` is false, and tells what the person then sees. */
interface Visitor {
  logIn(password: string, options?: { name?: string; solves?: boolean }): Promise<string>;
  /** From the last refusal, which must have offered it. */
  askForLink(): Promise<void>;
  useLink(link: { url: string; token: string }): Promise<boolean>;
}

const PAGES = {
  in: /Welcome/,
  wrong: /<h1>Wrong email or password/,
  challenge: /<h1>A quick check/,
  locked: /Try again in/,
  capped: /browsers that it knows/,
  sprayed: /<h1>Confirm this browser/,
  banned: /<h1>This account is disabled/,
};

function byForms(origin: string, host: Host): Visitor {
  const client = formClient(origin);
  let page = { path: '', text: '' };
  return {
    async logIn(password, { name = OWNER, solves = true } = {}) {
      const fields = { email: name, password };
      page = await (solves ? client.submit(await client.open('/login'), fields) : client.open(host.loginPath, fields));
      if (solves && PAGES.challenge.test(page.text)) page = await client.submit(await client.submit(page), fields);
      return Object.keys(PAGES).find((outcome) => PAGES[outcome].test(page.text)) ?? page.text;
    },
    async askForLink() {
      expect(page.text).toContain(`href="${host.unlockPath}"`);
      const sent = await client.submit(await client.open(host.unlockPath), { username: OWNER });
      expect(sent.text).toContain('Check your messages');
    },
    useLink: async ({ url }) => (await client.submit(await client.open(url.replace(origin, '')))).status === 200,
  };
}

/** It keeps no cookies, only the token. */
function byJson(origin: string, host: Host): Visitor {
  let token = 'new';
  let last: any = {};
  async function post(url: string, body: object) {
    const headers = { 'content-type': 'application/json', accept: 'application/json', 'device-token': token, origin };
    const response = await fetch(url, { method: 'POST', headers, body: JSON.stringify(body) });
    const reply: any = await response.json();
    token = response.headers.get('device-token') ?? reply.deviceToken ?? token;
    return { ...Object(reply), status: response.status, header: response.headers.get('retry-after') };
  }
  return {
    async logIn(password, { name = OWNER, solves = true } = {}) {
      const fields = { email: name, password };
      last = await post(origin + host.loginPath, fields);
      if (solves && last.widget) {
        const answer = { [last.widget.field]: await answerTo(last.widget.attributes.challenge) };
        last = await post(origin + host.loginPath, { ...fields, ...answer });
      }
      if (last.status !== 429) return { 200: 'in', 401: 'wrong', 403: 'banned' }[last.status] ?? JSON.stringify(last);
      expect([last.code, Number(last.header)]).toEqual(['RATE_LIMITED', last.retryAfter ?? 0]);
      return last.challenge ? 'challenge' : last.capped ? 'capped' : last.confirmDevice ? 'sprayed' : 'locked';
    },
    async askForLink() {
      expect(last.unlockUrl).toBe(origin + host.unlockPath);
      expect((await post(last.unlockUrl, { username: OWNER })).status).toBe(202);
    },
    useLink: async (link) => (await post(origin + host.unlockPath, { token: link.token })).status === 200,
  };
}

const rows = HOSTS.flatMap((host) => [
  ...(host.hasForms ? [{ host, way: 'forms', visit: byForms }] : []),
  { host, way: 'JSON', visit: byJson },
]);

describe.each(rows)('$host.name, by $way', ({ host, visit }) => {
  async function start(policy = {}) {
    const clock = testClock();
    const { server, origin } = await listen();
    const links: any[] = [];
    const { lockout, listener } = await host.start(
      { ...publicSite, secret: 'a secret for the journeys, long enough', now: clock.now, ...policy },
      { baseUrl: origin, challenge: altcha({ cost: 1 }), sendUnlockLink: (link) => links.push(link) },
    );
    const warnings: string[] = [];
    lockout.on('warning', ({ code }) => warnings.push(code));
    onTestFinished(async () => {
      await lockout.close();
      expect(warnings.filter((code) => !code.includes('MEMORY'))).toEqual([]);
    });
    server.on('request', listener);
    let guesses = 0;
    async function guess(visitor: Visitor, times: number, options = {}) {
      const seen: string[] = [];
      while (seen.length < times) seen.push(await visitor.logIn(`qzx-wrong-${guesses++}-kv`, options));
      return seen;
    }
    async function byLink(visitor: Visitor) {
      await visitor.askForLink();
      const link = await vi.waitUntil(() => links.shift(), 10_000);
      expect([link.username, await visitor.useLink(link)]).toEqual([OWNER, true]);
      return link;
    }
    return { lockout, clock, guess, byLink, visitor: () => visit(origin, host) };
  }

  it('typos count, and a login clears them', async () => {
    const { lockout, visitor, guess } = await start();
    const owner = visitor();
    expect(await guess(owner, 2)).toEqual(['wrong', 'wrong']);
    expect(await lockout.status(OWNER)).toMatchObject({ failures: 2 });
    expect(await owner.logIn(PASSWORD)).toBe('in');
    expect(await lockout.status(OWNER)).toMatchObject({ failures: 0 });
  });

  it('after three, each check needs a challenge, which lets the right password in', async () => {
    const { visitor, guess } = await start();
    expect(await guess(visitor(), 4, { solves: false })).toEqual(['wrong', 'wrong', 'wrong', 'challenge']);
    const owner = visitor();
    expect([await owner.logIn(PASSWORD, { solves: false }), await owner.logIn(PASSWORD)]).toEqual(['challenge', 'in']);
  });

  it('whoever cannot solve a challenge gets in by a link', async () => {
    const { visitor, guess, byLink } = await start();
    const owner = visitor();
    await guess(owner, 3);
    expect(await owner.logIn(PASSWORD, { solves: false })).toBe('challenge');
    await byLink(owner);
    expect(await owner.logIn(PASSWORD, { solves: false })).toBe('in');
  });

  it('five lock a real and an invented name alike, for a time, but not for a trusted device', async () => {
    const { visitor, guess, clock } = await start();
    const [owner, stranger] = [visitor(), visitor()];
    await owner.logIn(PASSWORD);
    for (const name of [OWNER, 'nobody@example.com']) {
      expect(await guess(stranger, 6, { name })).toEqual(['wrong', 'wrong', 'wrong', 'wrong', 'locked', 'locked']);
    }
    expect([await stranger.logIn(PASSWORD), await owner.logIn(PASSWORD, { solves: false })]).toEqual(['locked', 'in']);
    clock.advance(5 * MINUTE);
    expect(await stranger.logIn(PASSWORD)).toBe('in');
  });

  it('the cap ends guessing, and a link lets one new browser in, once', async () => {
    const { visitor, guess, clock, byLink } = await start({ cap: 25 });
    const [owner, stranger] = [visitor(), visitor()];
    expect((await guess(stranger, 5)).at(-1)).toBe('capped');
    clock.advance(100 * HOUR);
    expect(await owner.logIn(PASSWORD)).toBe('capped');
    const link = await byLink(owner);
    expect(await stranger.useLink(link)).toBe(false);
    expect([await owner.logIn(PASSWORD), await stranger.logIn(PASSWORD)]).toEqual(['in', 'capped']);
  });

  it('a sprayed password is refused unchecked, until a link has confirmed the browser', async () => {
    const { visitor, byLink } = await start({ perPassword: { limit: 2 } });
    const [owner, sprayer] = [visitor(), visitor()];
    const seen = [];
    for (const name of ['a', 'b', 'c']) seen.push(await sprayer.logIn('Summer2031!', { name: `${name}@example.com` }));
    expect([...seen, await owner.logIn('summer')]).toEqual(['wrong', 'wrong', 'sprayed', 'sprayed']);
    await byLink(owner);
    expect([await owner.logIn('summer'), await owner.logIn(PASSWORD)]).toEqual(['wrong', 'in']);
  });

  it('a ban stops a trusted device too, until it is lifted', async () => {
    const { lockout, visitor, clock } = await start();
    const owner = visitor();
    await owner.logIn(PASSWORD);
    await lockout.disable(OWNER);
    expect([await owner.logIn(PASSWORD), await visitor().logIn(PASSWORD)]).toEqual(['banned', 'banned']);
    await lockout.unlock(OWNER);
    clock.advance(MINUTE);
    expect(await owner.logIn(PASSWORD)).toBe('in');
  });
});
