import { randomUUID } from 'node:crypto';
import { prismaAccounts } from 'passport-lockout/prisma';
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import type { Client } from '../../../prisma/connect.js';
import { type OpenStore, sqlBackends } from '../../support/stores.js';

describe.each(sqlBackends)('prismaAccounts on $name', ({ name, open }) => {
  let opened: OpenStore;
  let user: Client['user'];
  beforeAll(async () => {
    opened = await open();
    user = opened.prisma!.user;
  });
  beforeEach(async () => void (await user.deleteMany()));
  afterAll(() => opened.close());

  const add = (username: string, more = {}) => user.create({ data: { username, passwordHash: 'hash', ...more } });
  const both = { usernameFields: ['username', 'email'] };

  it('finds, disables and enables, and gives nothing else of the row', async () => {
    const accounts = prismaAccounts(user);
    const row = await add('alice');
    await add('bob');
    expect(await accounts.find('alice')).toEqual({ id: row.id, username: 'alice', enabled: true });
    expect(accounts.idOf(row)).toBe(row.id);
    await accounts.setEnabled(row.id, false);
    expect(await accounts.findById(`${row.id}`)).toEqual({ id: row.id, username: 'alice', enabled: false });
    expect(await accounts.find('bob')).toMatchObject({ enabled: true });
    await accounts.setEnabled(row.id, true);
    expect(await accounts.findById(BigInt(row.id))).toMatchObject({ enabled: true });
  });

  it("prefers the earlier field, and shows the first one's value", async () => {
    const owner = await add('owner', { email: 'shared@example.com' });
    const squatter = await add('shared@example.com', { email: 'squatter@example.com' });
    const byEmail = prismaAccounts(user, { usernameFields: ['email', 'username'] });
    expect(await prismaAccounts(user, both).find('shared@example.com')).toMatchObject({ id: squatter.id });
    expect(await byEmail.find('shared@example.com')).toMatchObject({ id: owner.id });
    expect(await byEmail.find('owner')).toMatchObject({ username: 'shared@example.com' });
    await add('no address');
    expect(await byEmail.find('no address')).toMatchObject({ username: 'no address' });
  });

  it('finds nothing for a name or an id that no row can have', async () => {
    const accounts = prismaAccounts(user, both);
    const { id } = await add('alice');
    await add('\ufffd');
    for (const name of ['alice\0', '\ud800', '%', '', 'x'.repeat(512), undefined, { not: '' }]) {
      expect(await accounts.find(name as string)).toBeNull();
    }
    for (const odd of [`${id}x`, ` ${id}`, id + 0.5, Number.NaN, 2 ** 40, 10n ** 30n, '', '\0', undefined, { gt: 0 }]) {
      expect(await accounts.findById(odd as number)).toBeNull();
      await accounts.setEnabled(odd as number, false);
    }
    expect(await user.count({ where: { enabled: false } })).toBe(0);
  });

  it('takes a String id, and idOf follows it', async () => {
    const accounts = prismaAccounts(user, { idField: 'email' });
    const rows = [await add('alice', { email: 'a@example.com' }), await add('bob', { email: '7' })];
    expect(accounts.idOf(rows[0])).toBe('a@example.com');
    expect(await accounts.findById(7)).toEqual({ id: '7', username: 'bob', enabled: true });
    const { next } = await accounts.list({ limit: 1 });
    expect(await accounts.list({ cursor: next })).toMatchObject({ items: [{ id: 'a@example.com' }] });
  });

  it('takes a BigInt id', async () => {
    // No model here has both a BigInt id and a Boolean, so the log's table stands in, with a computed field.
    const prisma = opened.prisma!;
    // libsql reads no larger integer unless its intMode is set.
    const id = 2n ** (name === 'sqlite' ? 52n : 60n) + 1n;
    const row = { log: 'l', expiresAt: 0n, value: '' };
    await prisma.lockoutLogEntry.createMany({
      data: [
        { ...row, position: id - 1n, label: 'alice' },
        { ...row, position: id, label: 'bob' },
      ],
    });
    const model = prisma.$extends({
      result: { lockoutLogEntry: { enabled: { compute: () => true } } },
    }).lockoutLogEntry;
    const fields = { position: model.fields.position, label: model.fields.label, enabled: user.fields.enabled };
    const accounts = prismaAccounts({ ...model, fields } as any, { idField: 'position', usernameFields: ['label'] });
    expect(await accounts.findById(`${id}`)).toEqual({ id, username: 'bob', enabled: true });
    expect(await accounts.findById(2n ** 63n)).toBeNull();
    const { next } = await accounts.list({ limit: 1 });
    expect(await accounts.list({ cursor: next })).toMatchObject({ items: [{ id }] });
  });

  it('lists by state in pages, and searches in any case with no wildcards', async () => {
    const accounts = prismaAccounts(user, both);
    const names = ['Alice', 'a_b', 'axb', '100%', 'back\\slash', 'bob'];
    for (const [n, name] of names.entries()) await add(name, { enabled: n % 2 === 0, email: `${n}@example.com` });
    const list = async (query: object) => {
      const found = [];
      let cursor: string | undefined;
      do {
        const { items, next } = await accounts.list({ ...query, cursor, limit: 2 });
        found.push(...items.map(({ username }) => username));
        cursor = next;
      } while (cursor);
      return found;
    };
    expect(await list({})).toEqual(names);
    expect(await list({ enabled: false })).toEqual(['a_b', '100%', 'bob']);
    expect(await list({ enabled: true, search: 'b' })).toEqual(['axb', 'back\\slash']);
    const searches = { aLI: ['Alice'], _: ['a_b'], '%': ['100%'], '\\': ['back\\slash'], '5@': ['bob'], '\0': [] };
    for (const [search, expected] of Object.entries(searches)) expect(await list({ search })).toEqual(expected);
    await expect(accounts.list({ cursor: 'made up' })).rejects.toMatchObject({ code: 'BAD_INPUT' });
  });

  it('sees only the rows that where picks, and warns when a name matches two', async () => {
    const dead = await add('old', { email: 'dead', passwordHash: 'alice', enabled: false });
    const live = await add('new', { email: 'live', passwordHash: 'alice' });
    const warn = vi.fn();
    const make = (where?: object) => {
      const accounts = prismaAccounts(user, { usernameFields: ['passwordHash'], where });
      accounts[Symbol.for('passport-lockout.onWarning')](warn);
      return accounts;
    };
    const accounts = make({ OR: [{ email: 'live' }, { email: null }] });
    expect(await accounts.find('alice')).toMatchObject({ id: live.id });
    expect(await accounts.findById(dead.id)).toBeNull();
    expect((await accounts.list({ search: 'ali' })).items).toMatchObject([{ id: live.id }]);
    await accounts.setEnabled(dead.id, true);
    expect(await user.count({ where: { enabled: false } })).toBe(1);
    expect(warn).not.toHaveBeenCalled();

    await make().find('alice');
    expect(warn).toHaveBeenCalledWith('ACCOUNT_NAME_AMBIGUOUS', expect.stringContaining(`${dead.id} and ${live.id}`));
    expect(() => make('deletedAt IS NULL' as any)).toThrow('such as { deletedAt: null }');
  });

  it('takes a model with no enabled field', async () => {
    const { session } = opened.prisma!;
    await session.create({ data: { id: 'one', data: 'alice', expiresAt: new Date() } });
    const accounts = prismaAccounts(session, { usernameFields: ['data'], enabledField: false });
    expect(accounts).not.toHaveProperty('setEnabled');
    expect(await accounts.find('alice')).toStrictEqual({ id: 'one', username: 'alice' });
    expect((await accounts.list({ enabled: true })).items).toHaveLength(1);
    expect(await accounts.list({ enabled: false })).toEqual({ items: [] });
  });

  it.each(name === 'mariadb' ? ['utf8mb3', 'latin1'] : [])(
    'finds nothing for text that %s cannot hold',
    async (set) => {
      const { prisma, close } = await open();
      onTestFinished(close);
      await prisma!.$executeRawUnsafe(`ALTER TABLE User CONVERT TO CHARACTER SET ${set}`);
      for (const username of ['zoë', 'a?']) await prisma!.user.create({ data: { username, passwordHash: '' } });
      const accounts = prismaAccounts(prisma!.user, both);
      for (const text of ['a😀', 'a語']) {
        expect(await accounts.find(text)).toBeNull();
        expect(await accounts.list({ search: text })).toEqual({ items: [] });
        expect(await prismaAccounts(prisma!.user, { idField: 'username' }).findById(text)).toBeNull();
      }
      expect(await accounts.find('zoë')).toMatchObject({ username: 'zoë' });
    },
  );

  if (name === 'postgres') {
    it('finds nothing in a UUID column for what is no UUID, and still looks in the other fields', async () => {
      const { prisma, close } = await open();
      onTestFinished(close);
      await prisma!.$executeRawUnsafe('ALTER TABLE "User" ALTER COLUMN email TYPE uuid USING email::uuid');
      const id = randomUUID();
      await prisma!.user.create({ data: { username: 'alice', email: id, passwordHash: '' } });
      const accounts = prismaAccounts(prisma!.user, { ...both, idField: 'email' });
      expect(await accounts.findById('7')).toBeNull();
      expect(await accounts.findById(id)).toMatchObject({ username: 'alice' });
      expect(await accounts.find('alice')).toMatchObject({ id });
    });
  }

  it('does not take a failed query for a missing account', async () => {
    const { prisma, close } = await open();
    onTestFinished(close);
    await prisma!.$executeRawUnsafe(`DROP TABLE ${name === 'postgres' ? '"User"' : 'User'}`);
    await expect(prismaAccounts(prisma!.user).find('alice')).rejects.toThrow(/does not exist|no such table/);
  });

  it('names the fix for a missing model or field', () => {
    const make = (options: object) => () => prismaAccounts(user, options);
    expect(() => prismaAccounts(opened.prisma as any)).toThrow('such as prisma.user');
    expect(() => prismaAccounts(opened.prisma!.session)).toThrow(/no field "username".* set usernameFields/);
    expect(make({ enabledField: 'active' })).toThrow(/no field "active"\. Add it as a Boolean/);
    expect(make({ enabledField: 'email' })).toThrow('must be Boolean');
    expect(make({ usernameFields: ['emial'] })).toThrow('Did you mean "email"?');
    expect(make({ usernameFields: 'email' })).toThrow("such as ['email']");
    expect(make({ usernameField: ['email'] })).toThrow('Did you mean "usernameFields"?');
  });
});
