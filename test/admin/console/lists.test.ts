import { expect, it } from 'vitest';
import { DAY } from '../../support/clock.js';
import { goOn, noticeOf, site, textOf } from './site.js';

const name = 'feed';

it('imports, previews, shows and removes a named list through the API', async () => {
  const { api, get, audit } = await site();
  const list = 'deny 127.0.0.0/8;\ndeny 192.0.2.0/24;';
  expect((await api('import', { name, list, dryRun: true })).body.message).toBe(
    'Would create the list feed: 1 added, 0 removed, 0 unchanged, 1 spared as local. Format: nginx.',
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
  const asked = await form('remove-list', { name }).expect(409, /Remove the list feed\?/);
  expect(await firewall.lists()).toHaveLength(1);
  await goOn(form, asked, { confirm: 'true' }).expect(303);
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

it('offers the import after a preview, with the same values', async () => {
  const { form, firewall, clock } = await site();
  const fields = { name, list: '192.0.2.1\n10.0.0.1', for: '7d', reason: 'A feed', force: true };
  const preview = await form('import', { ...fields, dryRun: true }).expect(200, /Would create the list feed: 2 added/);
  expect(await firewall.lists()).toEqual([]);
  expect(noticeOf(await goOn(form, preview).expect(303))).toMatch(/^Created the list feed: 2 added/);
  expect(await firewall.lists()).toMatchObject([{ size: 2, reason: 'A feed', until: new Date(clock.now() + 7 * DAY) }]);
});

it("keeps a list's duration in the form, and tells a program that it is gone", async () => {
  const { form, api, get, firewall, clock } = await site();
  const list = '192.0.2.1';
  await firewall.import(list, { name, for: '7d' });
  clock.advance(DAY);
  await get('lists').expect(/name="for">\s*<option value="">As before/);
  expect(noticeOf(await form('import', { name, list, for: '' }))).toMatch(/^Replaced.*holds until 2030-01-09/);
  expect(await firewall.lists()).toMatchObject([{ until: new Date(clock.now() + 7 * DAY) }]);
  expect((await api('import', { name, list })).body.message).toMatch(/no end, where the one before held until/);
});

it('asks before a second list whose name differs only in case, and tells a program', async () => {
  const { form, api, firewall } = await site();
  const list = '192.0.2.1';
  await firewall.import(list, { name });
  await form('import', { name: 'Feed', list }).expect(409, /also a list named feed/);
  expect(await firewall.lists()).toHaveLength(1);
  expect((await api('import', { name: 'Feed', list })).body.message).toMatch(/^Created.*also a list named feed/);
});

it("speaks in the form's words, and leaves what was typed as it is", async () => {
  const { form, get, firewall } = await site();
  const { text } = await form('import', { name, list: '10.0.0.1' }).expect(400, /type="checkbox" name="force"/);
  expect(textOf(text)).toMatch(/use “Keep private addresses, and accept an empty list”/);
  expect(textOf((await form('ban', { target: '192.0.2.1', for: 'force' })).text)).toMatch(
    /“Duration” must.*is "force"/,
  );
  await firewall.ban('192.0.2.1');
  const { headers } = await form('unban', { target: '192.0.2.0/24' });
  const page = get('bans').set('Cookie', headers['set-cookie']![0]!.split(';')[0]!);
  await page.expect(/which “Also the bans within it” lifts too/);
});

it('asks for a column in its own words, takes it, and says what it left out', async () => {
  const { form, api, firewall } = await site();
  const list = 'source,target,blocked\n192.0.2.1,127.0.0.1,yes\n192.0.2.2,192.0.2.9,no';
  await form('import', { name, list, column: '' }).expect(400, /the one to ban as “Column”.*<input id="column"/s);
  expect(noticeOf(await form('import', { name, list, column: 'source' }))).toMatch(
    /1 added.*Left out 1 line that the file exempts \(first: line 3\)/,
  );
  expect(await firewall.export('ipv4')).toBe('192.0.2.1\n');
  await api('import', { list, column: 2 }).expect(409, /bans your own address/);
});
