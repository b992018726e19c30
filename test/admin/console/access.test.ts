import express from 'express';
import express4 from 'express4';
import { createLockout } from 'passport-lockout';
import { createAdmin } from 'passport-lockout/admin';
import { describe, expect, it } from 'vitest';
import { CHANGES, READS } from '../../../src/web/console/routes.js';
import { site } from './site.js';

const BODIES: Record<string, object> = {
  unlock: { name: 'alice' },
  disable: { name: 'bob' },
  'forget-devices': { name: 'bob' },
  allow: { name: 'bob' },
  disallow: { name: 'bob' },
  'unlock-address': { address: '203.0.113.9' },
  'unlock-site': {},
  'unlock-passwords': {},
  ban: { target: '192.0.2.1' },
  unban: { target: '192.0.2.1' },
  import: { list: '192.0.2.2', name: 'feed' },
  'remove-list': { name: 'feed' },
};
const changes = [...CHANGES.keys()];

it('cannot be built without authorize, or with a wrong option', () => {
  const [lockout, authorize] = [createLockout(), () => 'admin'];
  expect(() => createAdmin({ lockout } as any)).toThrow(/authorize must be a function/);
  expect(() => createAdmin({ authorize })).toThrow(/needs "lockout"/);
  expect(() => createAdmin({ lockout: {} as any, authorize })).toThrow(/createLockout\(\)/);
  expect(() => createAdmin({ lockout, firewall: {} as any, authorize })).toThrow(/createFirewall\(\)/);
  expect(() => createAdmin({ lockout, authorise: authorize } as any)).toThrow(/Did you mean "authorize"/);
});

describe.each([
  ['Express 5', express],
  ['Express 4', express4],
])('on %s', (_, framework) => {
  it('refuses a visitor and a non-administrator on every route', async () => {
    const authorize = async (req: any) => req.get('X-User') === 'admin' && 'admin';
    const { client, url, get, fail } = await site({ framework, admin: { authorize } });
    await fail('alice');
    const routes = ['', ...READS.keys(), ...changes, 'export', 'style.css', 'no/such/page'];
    for (const user of ['', 'bob']) {
      for (const route of routes) {
        for (const path of [`/admin/${route}`, `/admin/api/${route}`]) {
          const read = await client.get(path).query({ name: 'alice', format: 'ipv4' }).set('X-User', user).expect(403);
          expect(read.text).not.toMatch(/alice|Audit log/);
          await client.post(path).set({ 'X-User': user, Origin: url }).send(BODIES[route]).expect(403);
        }
      }
    }
    expect((await get('api/audit', { automatic: false }).set('X-User', 'admin')).body.items).toEqual([]);
  });

  it.each([
    ['throws', () => JSON.parse('{'), /JSON/],
    ['rejects with nothing', () => Promise.reject(), /authorize failed/],
    ['rejects with "route"', () => Promise.reject('route'), /authorize failed/],
    ['gives true, not a name', () => true, /administrator's name/],
  ])('stays shut when authorize %s', async (_how, authorize, message) => {
    const { get, api, errors, rows } = await site({ framework, admin: { authorize } });
    await get('accounts').expect(500);
    await api('disable', { name: 'bob' }).expect(500);
    expect(errors[0].message).toMatch(message);
    expect(rows[2].enabled).toBe(true);
  });

  it('makes no change for a GET, or for a request that may be from another origin', async () => {
    const { client, url, get, audit, fail } = await site({
      framework,
      before: [framework.urlencoded({ extended: true })],
    });
    await fail('alice');
    const foreign = [
      { 'Sec-Fetch-Site': 'cross-site' },
      { 'Sec-Fetch-Site': 'same-site', Origin: url },
      { Origin: 'null' },
      { Origin: 'http://127.0.0.1:1' },
      { Origin: 'http://blog.example.com', Host: 'example.com' },
      { Origin: 'http://example.com', Host: 'example.com', 'X-Forwarded-Proto': 'https' },
    ];
    for (const route of changes) {
      for (const path of [route, `api/${route}`]) {
        const post = () => client.post(`/admin/${path}`);
        await get(path, BODIES[route]).set('Sec-Fetch-Site', 'same-origin').expect(405).expect('Allow', 'POST');
        for (const headers of foreign) await post().set(headers).send(BODIES[route]).expect(403);
        // What a page can make an old browser send, which names no origin.
        await post().type('form').send(BODIES[route]).expect(403);
        await post().type('text/plain; application/json').send(JSON.stringify(BODIES[route])).expect(403);
      }
    }
    expect(await audit({ automatic: false })).toEqual([]);
  });

  it('takes every change from its own pages, and from a program that sends JSON', async () => {
    const lockout = { perAddress: { limit: 9 }, perSite: { limit: 9 }, cap: 100, perPassword: {} };
    const { client, api, form, audit, fail } = await site({ framework, lockout });
    await fail('nobody', 1);
    for (const route of changes) {
      await api(route, BODIES[route]).expect(200);
      await form(route, BODIES[route]).expect(303);
    }
    expect(new Set((await audit()).map((entry: any) => entry.action)).size).toBe(changes.length - 1);
    const proxied = {
      Origin: 'https://example.com:8443',
      'X-Forwarded-Host': 'example.com:8443',
      'X-Forwarded-Proto': 'https',
    };
    for (const headers of [{ 'Sec-Fetch-Site': 'same-origin', Origin: 'null' }, proxied]) {
      await client.post('/admin/unlock').set(headers).type('form').send({ name: 'bob' }).expect(303);
    }
  });

  it.each([
    ['no parser', []],
    ['the usual parsers', [framework.json(), framework.urlencoded({ extended: true })]],
    ['a parser for another type', [framework.text()]],
    ['a raw parser', [framework.raw({ type: '*/*' })]],
  ])('reads bodies behind %s', async (_what, before) => {
    const { api, form, fail, rows, firewall } = await site({ framework, before });
    await Promise.all([fail('alice'), fail('bob')]);
    await form('unlock', 'exact=name%3Dalice&exact=name%3Dbob').expect(303);
    expect(rows.every((row: any) => row.enabled)).toBe(true);
    await api('disable', { name: 'bob' }).expect(200);
    await form('import', undefined)
      .unset('Content-Type')
      .attach('file', Buffer.from('\ufeff192.0.2.7\r\n', 'utf16le'), 'a.txt')
      .expect(303);
    expect(await firewall.status('192.0.2.7')).toMatchObject({ banned: true, by: 'admin' });
  });

  it.each([
    ['/', ''],
    ['/a/b.c', '/a/b.c'],
    ['/:tenant/admin', '/acme/admin'],
  ])('works when mounted at %s', async (mount, base) => {
    const { client, url } = await site({ framework, mount });
    const links = [...(await client.get(base || '/').expect(200)).text.matchAll(/<a href="([^"]*)"/g)];
    expect(links).toHaveLength(8);
    const resolved = (link: string, from: string) => new URL(link, url + from).href.slice(url.length);
    for (const [, link] of links)
      await client
        .get(resolved(link!, base))
        .expect(200)
        .expect(/Lockout console/);
    const post = (back: string) =>
      client.post(`${base}/unlock`).set('Origin', url).type('form').send({ name: 'bob', back });
    const redirectOf = async (back: string) => resolved((await post(back)).headers.location!, `${base}/unlock`);
    expect(await redirectOf('accounts?state=open')).toBe(`${base}/accounts?state=open`);
    expect(await redirectOf('//example.com')).toBe(`${base}/`);
  });
});

it.each([
  ['firewall', ['bans', 'rules', 'export?format=ipv4'], 'Firewall bans'],
  ['lockout', ['accounts', 'allowlist', 'policy'], 'Accounts'],
])('works without a %s', async (part, missing, link) => {
  const { get } = await site({ admin: { [part]: undefined } });
  for (const path of ['', 'audit']) expect((await get(path).expect(200)).text).not.toContain(link);
  for (const path of missing) await get(path).expect(404).expect(new RegExp(part));
});
