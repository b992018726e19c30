import express from 'express';
import express4 from 'express4';
import fc from 'fast-check';
import type { Condition, FirewallOptions } from 'passport-lockout/firewall';
import { RE2JS } from 're2js';
import { describe, expect, it } from 'vitest';
import { fold, Pattern } from '../../../src/firewall/rules/pattern.js';
import { type Sending, sendRaw, site, TRAP } from '../site.js';

/** Tells of each request whether `when` makes a rule count it, and whether it lets it through as an allow entry. */
async function judge(when: Condition, options: Partial<FirewallOptions> = {}, setup = {}) {
  const ruled = await site({ ...options, config: { rules: [{ ...TRAP, when }] } }, setup);
  const allowed = await site({ ...options, config: { allow: [when], rules: [TRAP] } }, setup);
  const ask = async (path = '/', sending?: Sending) => {
    for (const { clock } of [ruled, allowed]) clock.advance(3 * 86_400_000);
    return {
      counts: (await ruled.status(path, sending)) === 429,
      allows: (await allowed.status(path, sending)) !== 429,
    };
  };
  return Object.assign(ask, { warnings: ruled.warnings });
}

const MATCH = { counts: true, allows: true };
const MISS = { counts: false, allows: false };
const DOUBT = { counts: true, allows: false };
const agent = (name: string) => ({ headers: { 'user-agent': name } });

describe('conditions', () => {
  it.each<[Condition, [string, Sending?], [string, Sending?]]>([
    [{ ip: '192.0.2.0/24' }, ['/', { ip: '::ffff:192.0.2.9' }], ['/', { ip: '192.0.3.0' }]],
    [{ ip: ['::1', '192.0.2.5-192.0.2.9'] }, ['/', { ip: '192.0.2.9' }], ['/', { ip: '192.0.2.10' }]],
    [{ ip: '2001:db8::1-2001:db8::5' }, ['/', { ip: '2001:db8::5' }], ['/', { ip: '2001:db8::6' }]],
    [{ path: 'oink' }, ['/a/oink/b'], ['/?oink']],
    [{ path: '^\\Q/a.b+\\E$' }, ['/a.b+'], ['/axbb']],
    [{ path: /^\/a\/b$/ }, ['/a/b'], ['/a/bc']],
    [{ userAgent: [/sqlmap/gi] }, ['/', agent('SQLMap/1')], ['/']],
    [{ userAgent: '[^]]bot' }, ['/', agent('xbot')], ['/', agent(']bot')]],
    [{ method: 'lock' }, ['/', { method: 'LOCK' }], ['/', { method: 'UNLOCK' }]],
    [{ method: 'put|post' }, ['/', { method: 'POST' }], ['/']],
    [{ userAgent: '(?i)sqlmap' }, ['/', agent('SQLMap/1')], ['/']],
    [{ userAgent: 'Bot' }, ['/', agent('aBot')], ['/', agent('abot')]],
    [
      { header: { 'X-Tag': '^b$' } },
      ['/', { headers: { 'x-tag': ['a', 'b'] } }],
      ['/', { headers: { 'x-tag': 'ab' } }],
    ],
    [{ param: { id: '^\\d+$' } }, ['/?id=x&id=%37'], ['/?id=x&other=7']],
    [{ param: { id: '^7$' } }, ['/?%69d=7'], ['/id?x=7']],
    [{ param: { 'a b': '^7$' } }, ['/?a+b=7'], ['/?ab=7']],
    [{ path: '^/a', method: 'POST' }, ['/a', { method: 'POST' }], ['/a']],
    [{ all: [{ path: '^/a' }, { path: 'b$' }] }, ['/ab'], ['/a']],
    [{ any: [{ path: '^/a' }, { userAgent: 'x' }] }, ['/', agent('x')], ['/']],
    [{ not: [{ path: '^/a' }, { path: '^/b' }] }, ['/c'], ['/b']],
  ])('%j', async (when, match, miss) => {
    const ask = await judge(when);
    expect([await ask(...match), await ask(...miss)]).toEqual([MATCH, MISS]);
  });

  it('reads attributes from req and res.locals, and params from a parsed body', async () => {
    const tag = (req: any, res: any, next: any) => {
      req.plan = req.body?.plan;
      res.locals.tier = req.body?.tier;
      next();
    };
    const when = {
      any: [{ attribute: { plan: '^free$' } }, { attribute: { tier: '^1$' } }, { param: { name: '^bob$' } }],
    };
    const ask = await judge(when, {}, { before: [express.json(), tag] });
    const post = (body: object) =>
      ask('/', { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) });
    for (const body of [{ plan: 'free' }, { tier: 1 }, { name: ['al', 'bob'] }])
      expect(await post(body)).toEqual(MATCH);
    expect(await post({ plan: 'paid', name: { toString: 1 } })).toEqual(MISS);
  });

  it('sees a second User-Agent, which Node drops', async () => {
    const { port } = await site({ config: { rules: [{ ...TRAP, when: { userAgent: '^bad$' } }] } });
    const bytes = 'GET / HTTP/1.1\r\nHost: x\r\nUser-Agent: good\r\nUser-Agent: bad\r\nConnection: close\r\n\r\n';
    expect(await sendRaw(port, bytes)).toMatch(/^HTTP\/1.1 429/);
  });
});

describe("the user's own conditions", () => {
  const test = (req: any, value: unknown) => req.headers['x-country'] === value;

  it.each([test, async (req: any, value: unknown) => test(req, value)])(
    'get the request and their value',
    async (country) => {
      const ask = await judge({ country: 'XX' }, { conditions: { country } });
      expect([await ask('/', { headers: { 'x-country': 'XX' } }), await ask()]).toEqual([MATCH, MISS]);
    },
  );

  it.each([
    ['throws', () => JSON.parse('')],
    ['rejects', async () => JSON.parse('')],
    ['never answers', () => new Promise<boolean>(() => {})],
  ])('one that %s lets nobody through, also under not', async (_, broken) => {
    const ask = await judge({ broken: true }, { conditions: { broken } });
    expect(await ask()).toEqual(MISS);
    expect(ask.warnings).toEqual(['FIREWALL_CONDITION_FAILED']);
    expect(await (await judge({ not: { broken: true } }, { conditions: { broken } }))()).toEqual(DOUBT);
  });
});

describe.each([
  ['Express 5', express],
  ['Express 4', express4],
])('path spellings on %s', (_, framework) => {
  const SPELLINGS = [
    '/LOGIN',
    '/login/',
    '/Login/?x=1',
    '/%6cogin',
    '//login',
    '/./login',
    '/static/../login',
    '/static/%2e%2e/login',
    '/static/..%2Flogin',
    '/static/..\\login',
    '/login;.css',
    '//host/login',
    'http://host/LOGIN/',
    '/login#x',
    '//a@b:99999/login#',
    '/other#',
    'http://h:x/login',
    'javascript://x/login',
  ];

  it('lets none escape a rule, and none share in an allow entry', async () => {
    const ask = await judge({ path: '^/login$' }, {}, { framework });
    for (const path of ['/login', '/login?x=/y', 'HTTP://host:1/login']) expect(await ask(path), path).toEqual(MATCH);
    for (const path of SPELLINGS) expect(await ask(path), path).toEqual(DOUBT);
    for (const path of ['/logins', '/a/login', '/%', '/%ff']) expect(await ask(path), path).toEqual(MISS);
  });

  it('does the same under not', async () => {
    const ask = await judge({ not: { path: '^/login$' } }, {}, { framework });
    for (const path of SPELLINGS) expect(await ask(path), path).toEqual(DOUBT);
    expect([await ask('/login'), await ask('/other')]).toEqual([MISS, MATCH]);
  });

  it('does not let a path leave an allowed folder or borrow an allowed ending', async () => {
    const ask = await judge({ path: ['^/static/', '\\.css$'] }, {}, { framework });
    for (const path of [...SPELLINGS, '/login?.css', '/login#.css', '/login/../static/a', 'http://a.css']) {
      expect((await ask(path)).allows, path).toBe(false);
    }
    expect(await ask('/static/caf%C3%A9%20menu.png')).toEqual(MATCH);
  });

  it('sees the whole path under a mount path, and a path that was rewritten', async () => {
    const mounted = await judge({ path: '^/api/login$' }, {}, { framework, mount: '/api' });
    expect([await mounted('/api/login'), await mounted('/API//login')]).toEqual([MATCH, DOUBT]);
    const strip = (req: any, _res: any, next: any) => {
      req.url = req.url.replace(/^\/en/, '');
      next();
    };
    expect(await (await judge({ path: '^/login$' }, {}, { framework, before: [strip] }))('/en/login')).toEqual(DOUBT);
  });

  it('counts HEAD under a rule for GET', async () => {
    expect(await (await judge({ method: 'GET' }, {}, { framework }))('/', { method: 'HEAD' })).toEqual(DOUBT);
  });
});

describe('patterns', () => {
  it('runs (a+)+$ in linear time', async () => {
    const ask = await judge({ userAgent: '(a+)+$', path: '(a*)*b|/' });
    expect(await ask(`/${'a'.repeat(5000)}`, agent(`${'a'.repeat(8000)}!`))).toEqual(MISS);
  });

  it('runs a RegExp on the same engine', async () => {
    const ask = await judge({ userAgent: /(a+)+$/ });
    expect(await ask('/', agent(`${'a'.repeat(8000)}!`))).toEqual(MISS);
    await expect(judge({ path: /a(?=b)/ })).rejects.toThrow(/lookaround/);
    await expect(judge({ path: /a/y })).rejects.toThrow(/flag/);
  });

  it('takes no shortcut that the engine disagrees with', () => {
    const syntax = String.raw`a b ab K s / - . \. ^ $ ( ) ) (?: (?i) (?i: | * + ? {2} {0,1} { } [ab] [^a] [^]] [^]a] []a] [|(] \Q \E \Qa|\E \d \x61 \b é ] 😀`;
    const sources = fc.array(fc.constantFrom(...syntax.split(' ')), { minLength: 1, maxLength: 7 });
    const texts = fc.string({ unit: fc.constantFrom(...'aabbAkKKsſ/-.|{}2]é😀\n'), maxLength: 5 });
    const agrees = fc.property(sources, fc.array(texts, { minLength: 15, maxLength: 15 }), (parts, samples) => {
      let engine: RE2JS;
      try {
        engine = RE2JS.compile(parts.join(''));
      } catch {
        return;
      }
      const pattern = new Pattern(parts.join(''));
      for (const text of [...samples, parts.filter((part) => /^\w+$/.test(part)).join('')]) {
        if (pattern.matches(text) !== engine.test(text)) throw new Error(`matches differs on ${text}`);
        if (pattern.matchesInAnyCase(text) && !pattern.mayMatch(fold(text))) throw new Error(`ruled out ${text}`);
      }
    });
    expect(() => fc.assert(agrees, { seed: 5, numRuns: 5000 })).not.toThrow();
  });
});
