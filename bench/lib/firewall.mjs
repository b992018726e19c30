import { rateLimit } from 'express-rate-limit';
import { createFirewall } from 'passport-lockout/firewall';
import { address } from './measure.mjs';

const NEVER = 1_000_000_000;
const rule = (id, when) => ({ id, when, limit: 10, within: '1m', banFor: '1h' });

/** Nineteen rules of the kinds that sites have, which an ordinary request is tried against, and one that counts it. */
const rules = [
  ...[
    '^/wp-(admin|login)',
    '\\.php$',
    '^/\\.(env|git)',
    '^/api/v\\d+/export',
    '^/search$',
    '/cgi-bin/',
    '^/login$',
    '^/admin/',
  ].map((path, index) => rule(`path-${index}`, { path })),
  ...['(?i)sqlmap', '(?i)nikto|masscan', '^curl/', 'python-requests/\\d'].map((userAgent, index) =>
    rule(`agent-${index}`, { userAgent }),
  ),
  ...['198.51.100.0/24', '203.0.113.10-203.0.113.90', '2001:db8::/32'].map((ip, index) => rule(`ip-${index}`, { ip })),
  rule('post', { method: 'POST', path: '^/comments' }),
  rule('delete', { method: 'DELETE' }),
  rule('header', { header: { 'x-scanner': '.' } }),
  rule('param', { param: { debug: '^(1|true)$' } }),
  { id: 'everyone', limit: NEVER, within: '1m', banFor: '1h' },
];

/** A firewall with 20 rules and `bans` bans, a tenth of them ranges. No two touch, so none can be merged. */
export async function loadedFirewall(bans) {
  const firewall = createFirewall({ config: { rules } });
  await firewall.ready;
  const lines = Array.from({ length: bans }, (_, index) =>
    index % 10 ? address(index * 2, 100) : `${address(index * 3.2, 101)}/28`,
  );
  const { added } = await firewall.import(lines.join('\n'));
  if (added !== bans) throw new Error(`${added} of ${bans} bans were added.`);
  return firewall;
}

export const loadedPeer = () =>
  rateLimit({ limit: NEVER, windowMs: 60_000, legacyHeaders: false, standardHeaders: false, validate: false });

export const BROWSER = {
  host: '127.0.0.1',
  'user-agent': 'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36',
  accept: 'text/html',
};
export const PAGE = '/products/42?page=2';

/** Work for `rate`: requests from 1,000 clients whose addresses lie among the banned ones. */
export function passing(middleware) {
  const clients = Array.from({ length: 1000 }, (_, index) => address(index * 18 + 1, 100));
  return (index) =>
    new Promise((resolve, reject) => {
      const ip = clients[index % clients.length];
      const req = { ip, method: 'GET', url: PAGE, originalUrl: PAGE, headers: BROWSER, socket: { remoteAddress: ip } };
      middleware(req, { locals: {} }, (error) => (error ? reject(error) : resolve()));
    });
}

/** `size` distinct public addresses in no order, a tenth of them ranges. Each `edition` has others. */
export function feed(size, family = 4, edition = 0) {
  return Array.from({ length: size }, (_, index) => {
    const scattered = Math.imul(index + edition * size, 0x9e3779b1) & 0x3fffff;
    const [high, low] = [scattered >> 12, scattered & 0xfff];
    if (family === 6) return `2001:db8:${high.toString(16)}:${low.toString(16)}::${index % 10 ? '1' : '/64'}`;
    return address(scattered << 4, 12 + (scattered >> 20)) + (index % 10 ? '' : '/28');
  }).join('\n');
}
