import { once } from 'node:events';
import express from 'express';
import { createLockout, memoryStore } from 'passport-lockout';
import { createAdmin } from 'passport-lockout/admin';
import { createFirewall } from 'passport-lockout/firewall';
import request from 'supertest';
import { onTestFinished } from 'vitest';
import { testClock } from '../../support/clock.js';

export const HOSTILE = '<img src=x onerror=alert(1)>"\'\r\n\0\x1b[2J\x9b\u202e=1+1';
export const HOSTILE_SHOWN = '<img src=x onerror=alert(1)>"\'<U+000D><U+000A><U+0000><U+001B>[2J<U+009B><U+202E>=1+1';
export const UNSEEN = /(?!\n)[\p{Cc}\p{Cf}]/u;

const ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', '#39': "'" };

/** What a person reads of some HTML, on one line. */
export function textOf(html: string) {
  const text = html.replace(/<style>.*<\/style>|<[^>]*>/gs, ' ').replace(/\s+/g, ' ');
  return text.replace(/&(amp|lt|gt|quot|#39);/g, (_, name) => ENTITIES[name]!).trim();
}

/** The outcome that the page after a form shows. */
export function noticeOf({ headers }: any) {
  return decodeURIComponent(/lockout_notice=([^;]*)/.exec(headers['set-cookie'])![1]!);
}

/** Sends the form of a page that asks or previews, with `more` as the button's own field. */
export function goOn(form: any, { text }: any, more = {}) {
  const exact = [...text.matchAll(/name="exact" value="([^"]*)"/g)].map(([, value]) => ['exact', textOf(value)]);
  const [, route] = /<form method="post" action="\.\/([^"]*)"/.exec(text)!;
  return form(route, String(new URLSearchParams([...exact, ...Object.entries<string>(more)])));
}

/** A lockout with accounts and a firewall on one store, which fails while `outage.on`. */
export async function services({
  users = ['admin', 'alice', 'bob'],
  lockout: options = {},
  config = {},
  store: given,
}: any = {}) {
  const clock = testClock();
  const outage = { on: false };
  const inner: any = memoryStore();
  const store =
    given ??
    new Proxy(inner, {
      get(_, method) {
        if (method === 'shared') return true;
        if (typeof inner[method] !== 'function' || method === 'pressure') return undefined;
        return (...args: unknown[]) => (outage.on ? Promise.reject(new Error('No route')) : inner[method](...args));
      },
    });
  const rows = users.map((username: string, id: number) => ({ id, username, enabled: true }));
  const accounts = {
    find: async (name: string) => rows.find((row: any) => [row.username, `${row.username}@example.com`].includes(name)),
    findById: async (id: any) => rows[id],
    async setEnabled(id: any, enabled: boolean) {
      rows[id].enabled = enabled;
    },
    list: async ({ enabled, search = '' }: any) => ({
      items: rows.filter((row: any) => row.enabled === (enabled ?? row.enabled) && row.username.includes(search)),
    }),
  };
  const shared = { store, now: clock.now, secret: 'a secret of some length' };
  const lockout = createLockout({ limit: 3, mode: 'disable', accounts, trustedDevices: true, ...shared, ...options });
  const firewall = createFirewall({ config, ...shared });
  lockout.on('storeError', () => {}).on('warning', () => {});
  firewall.on('storeError', () => {}).on('configError', () => {});
  onTestFinished(async () => void (await Promise.all([lockout.close(), firewall.close()])));
  await firewall.ready;
  const fail = async (username: string, times = 3, more = {}) => {
    for (let count = 0; count < times; count++) {
      await lockout.attempt({ username, ip: '203.0.113.9', ...more }, () => false).catch(() => {});
    }
  };
  return { clock, outage, store, rows, accounts, lockout, firewall, fail };
}

/** The same behind a console, whose administrator is `admin`. */
export async function site({ framework = express, mount = '/admin', before = [], admin = {}, ...rest }: any = {}) {
  const parts = await services(rest);
  const { lockout, firewall } = parts;
  const errors: any[] = [];
  const app = framework().set('trust proxy', 'loopback');
  app.use(firewall.middleware, ...before);
  app.use(mount, createAdmin({ lockout, firewall, authorize: () => 'admin', ...admin }));
  app.use((_req: any, res: any) => res.send('The application'));
  app.use((error: any, _req: any, res: any, _next: any) => res.status(500).send(`Fault ${errors.push(error)}`));
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}`;
  const client = request(url);
  const get = (path: string, query = {}) => client.get(`/admin/${path}`).query(query);
  const api = (path: string, body: any) => client.post(`/admin/api/${path}`).send(body);
  const form = (path: string, body: any) => client.post(`/admin/${path}`).set('Origin', url).type('form').send(body);
  const audit = async (query = {}) => (await get('api/audit', query)).body.items;
  return { ...parts, url, client, errors, get, api, form, audit };
}
