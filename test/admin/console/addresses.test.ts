import express from 'express';
import { expect, it } from 'vitest';
import { goOn, noticeOf, site, textOf } from './site.js';

it('tells of a wider ban, even where the first address has a longer ban of its own', async () => {
  const { firewall, api } = await site();
  await firewall.ban('10.0.0.0/8', { for: '1d' });
  for (const target of ['10.1.1.0', '10.1.1.0/24']) await firewall.ban(target);
  const { body } = await api('unban', { target: '10.1.1.0/24' });
  expect(body).toMatchObject({ changed: true, stillBanned: { target: '10.0.0.0/8' } });
});

it.each([1, 2, 3])('keeps to a limit of %i in a search for an address, and loses no ban', async (limit) => {
  const { firewall, get } = await site();
  const targets = ['192.0.2.0/24', '192.0.2.10', '192.0.2.11', '192.0.2.12'];
  for (const target of targets) await firewall.ban(target);
  const found = [];
  let cursor: string | undefined;
  do {
    const { body } = await get('api/bans', { search: '192.0.2.1', limit, cursor });
    expect(body.items.length).toBeLessThanOrEqual(limit);
    found.push(...body.items.map(({ target }) => target));
    cursor = body.next;
  } while (cursor);
  expect(found.sort()).toEqual(targets);
});

it('gives the first match for an address that no ban covers, with a limit of 1', async () => {
  const { firewall, get } = await site();
  await firewall.ban('192.0.2.10');
  expect((await get('api/bans', { search: '192.0.2.1', limit: 1 })).body.items).toMatchObject([
    { target: '192.0.2.10' },
  ]);
});

it('refuses a form field that an extended parser has made an object', async () => {
  const { form, errors } = await site({ before: [express.urlencoded({ extended: true })] });
  await form('ban', 'exact[toString]=1').expect(400);
  expect(errors).toEqual([]);
});

it.each(['192.0.2.0/24', '192.0.2.0-192.0.3.255'])(
  'asks before %s replaces a longer ban, and tells a program',
  async (target) => {
    const { firewall, form, api } = await site();
    const lasting = () => firewall.ban('192.0.2.0/24', { by: 'root', reason: 'A botnet' });
    await Promise.all([lasting(), firewall.ban('192.0.2.0/23', { by: 'root', reason: 'A botnet' })]);
    const asked = await form('ban', { target, for: '15m' }).expect(409);
    expect(textOf(asked.text)).toMatch(/replaces the ban on 192.0.2.0\/2[34] with no end, by root \(“A botnet”\)/);
    expect((await firewall.list()).items.filter(({ until }) => until)).toEqual([]);
    expect(noticeOf(await goOn(form, asked, { confirm: 'true' }))).toMatch(/That replaced the ban/);
    expect((await firewall.list()).items.filter(({ until }) => until)).toHaveLength(1);
    await form('ban', { target, for: '15m' }).expect(303);
    expect((await api('ban', { target, for: '1m' }).expect(200)).body.message).toMatch(/That replaced/);
  },
);

it('shows the lists in force, and finds whatever overlaps a search, on any page size', async () => {
  const { firewall, get } = await site();
  await firewall.import('198.51.100.0/24', { name: 'one' });
  await firewall.import('198.51.100.200\n203.0.113.1', { name: 'two' });
  expect(textOf((await get('bans')).text)).toMatch(/entries of one \(1\), two \(2\).*No address is banned by hand/);
  await firewall.ban('198.51.0.0/16');
  for (const search of ['198.51.100.0/24', '198.51.100.128/25', '198.51.100.150 - 198.51.100.210', '198.51.100.200']) {
    for (const limit of [1, 2, 50]) {
      const found = [];
      let cursor: string | undefined;
      do {
        const { body } = await get('api/bans', { search, limit, cursor });
        found.push(...body.items.map(({ target, list = '' }: any) => `${target} ${list}`));
        cursor = body.next;
      } while (cursor);
      expect(found.sort(), search).toEqual(['198.51.0.0/16 ', '198.51.100.0/24 one', '198.51.100.200 two']);
    }
  }
  expect((await get('api/overview')).body.totals.bans).toBe(4);
});
