import { expect, it } from 'vitest';
import { site } from './site.js';

const name = 'feed';

it('imports, previews, shows and removes a named list through the API', async () => {
  const { api, get, audit } = await site();
  const list = 'deny 127.0.0.0/8;\ndeny 192.0.2.0/24;';
  expect((await api('import', { name, list, dryRun: true })).body.message).toBe(
    'Would replace the list feed: 1 added, 0 removed, 0 unchanged, 1 spared as local. Format: nginx.',
  );
  expect((await get('api/lists')).body).toEqual({ items: [] });
  await api('import', { name, list, force: true }).expect(409);
  await api('import', { name, list }).expect(200);
  await api('import', { name, list: '' }).expect(400);
  expect((await get('api/lists')).body.items).toMatchObject([{ name, size: 1, by: 'admin' }]);
  expect((await get('bans', { search: '192.0.2.7' })).text).toMatch(/List <bdi>feed/);
  expect((await api('unban', { target: '192.0.2.7' })).body.message).toMatch(/The list feed still bans it/);
  await api('remove-list', { name, reason: 'Too wide' }).expect(200);
  expect((await api('remove-list', { name })).body).toMatchObject({ changed: false });
  expect(await audit()).toMatchObject([{ action: 'remove-list', reason: 'Too wide' }, { action: 'import' }]);
});

it('does the same through its forms', async () => {
  const { form, get, firewall } = await site();
  await form('import', { name, list: '192.0.2.1', for: 'forever' }).expect(303);
  expect((await get('lists')).text).toContain('aria-label="Remove feed"');
  await form('remove-list', { name }).expect(303);
  expect(await firewall.lists()).toEqual([]);
});

it('gives a mistyped name back to correct, with the list', async () => {
  const { form } = await site();
  const { text } = await form('import', { name: 'my feed', list: '192.0.2.1' }).expect(400);
  expect(text).toMatch(/<input id="name" name="name" value="my feed">.*192\.0\.2\.1<\/textarea>/s);
  expect(text).not.toContain('name=my');
});

it('says how many bans stay within a range, and lifts them when asked', async () => {
  const { api, firewall } = await site();
  await firewall.import('192.0.2.1\n192.0.2.2');
  const target = '192.0.2.0/24';
  expect((await api('unban', { target })).body).toMatchObject({
    within: 2,
    message: expect.stringContaining('2 bans within it'),
  });
  expect((await api('unban', { target, inside: true })).body).toEqual({
    message: `Lifted 2 bans on and within ${target}.`,
    changed: true,
  });
});
