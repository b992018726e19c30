import express from 'express';
import { expect, it } from 'vitest';
import { site } from './site.js';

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
