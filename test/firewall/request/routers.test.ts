import express from 'express';
import express4 from 'express4';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { open, TRAP } from '../site.js';

const ROUTES = ['^/login$', '^/auth/login$', '^/t/[^/]+/login$'];
const KNOWN = [
  '//a@b:99999/login#',
  '/auth/\\a@b/login#',
  '/auth//a@b/login#',
  '/auth//a@b/login?\xa0',
  "http://h/t/a'/xx/login",
  'http://h:x/login',
  'javascript://x/login',
  'http://h/auth/login',
];

const some = (text: string, maxLength: number) =>
  fc.array(fc.constantFrom(...text.split(' ')), { maxLength }).map((parts) => parts.join(''));
const noise = some("/ / \\ a@b :99999 . .. %2f ; ' | xx", 3);
const targets = fc
  .tuple(
    fc.constantFrom(
      '',
      '',
      '',
      'http://h',
      'HTTPS://h:1',
      'http://[::1]',
      'http://h:x',
      'http://a@h',
      'javascript://x',
    ),
    fc.constantFrom('/', '/auth/', '/AUTH', '/t/a', "/t/a'/"),
    fc.oneof(fc.constant(''), noise),
    fc.constantFrom('login', '/login', '/Login/'),
    some('# ? ?/x \xa0 /', 2),
  )
  .map((parts) => parts.join(''));

describe.each([
  ['Express 5', express],
  ['Express 4', express4],
])("against %s's own router", (_, framework: any) => {
  const login = (_req, res) => res.done('login');
  const router = framework.Router().post('/login', login);
  router.use(['/auth', '/t/:tenant'], framework.Router().post('/login', login));
  const ip = '192.0.2.1';
  const run = (middleware, url: string) =>
    new Promise((done) => {
      const res = { done, setHeader() {}, end: () => done('refused') };
      middleware({ ip, url, method: 'POST', headers: {}, socket: { remoteAddress: ip } }, res, () => done('on'));
    }).catch(() => 'thrown');

  it('counts every target that reaches a handler, and allows none that does not', async () => {
    const ruled = open({ config: { rules: [{ ...TRAP, when: { path: ROUTES } }] } });
    const allowed = open({ config: { allow: [{ path: ROUTES }], rules: [TRAP] } });
    const seen = { reached: 0, allowed: 0 };
    for (const target of [...KNOWN, ...fc.sample(targets, { seed: 7, numRuns: 4000 })]) {
      for (const { clock } of [ruled, allowed]) clock.advance(3 * 86_400_000);
      const reaches = (await run(router, target)) === 'login';
      const allows = (await run(allowed.firewall.middleware, target)) === 'on';
      if (reaches) expect(await run(ruled.firewall.middleware, target), target).toBe('refused');
      if (allows) expect(reaches, target).toBe(true);
      seen.reached += Number(reaches);
      seen.allowed += Number(allows);
    }
    expect(Math.min(seen.reached, seen.allowed)).toBeGreaterThan(20);
  });
});
