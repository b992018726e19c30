import { Mongoose, Schema } from 'mongoose';
import { mongooseAccounts } from 'passport-lockout/mongodb';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { rig } from '../../support/lockout.js';
import { createMongoDatabase, mongoAvailable } from '../../support/mongo-server.js';
import { uniqueName } from '../../support/prisma.js';

const FIELDS = { username: String, email: String, enabled: { type: Boolean, default: true }, deletedAt: Date };

it.each([
  [{ usernameFields: ['usrname'] }, 'Did you mean "username"?'],
  [{ usernameFields: 'email' }, 'a list of one or more fields'],
  [{ usernameFields: ['deletedAt'] }, 'must be String, but is "Date"'],
  [{ enabledField: 'active' }, 'has no field "active". Add it as a Boolean'],
  [{ enabledField: 'fixed' }, 'is immutable'],
  [{ where: { deleted: null } }, 'has no field "deleted"'],
  [{ where: { $or: [{ deletedAt: null }, { tenant: 1 }] } }, 'has no field "tenant"'],
  [{ where: 'deletedAt' }, 'where must be a filter'],
  [{ idField: 'id' }, 'unknown option "idField"'],
])('refuses %j at the start', (options, message) => {
  const User = new Mongoose().model('User', new Schema({ ...FIELDS, fixed: { type: Boolean, immutable: true } }));
  expect(() => mongooseAccounts(User, options as never)).toThrow(message);
  expect(() => mongooseAccounts(User.collection as never)).toThrow('a Mongoose model');
});

describe.runIf(mongoAvailable())('on a server', () => {
  let database: Awaited<ReturnType<typeof createMongoDatabase>>;
  beforeAll(async () => {
    database = await createMongoDatabase();
  });
  afterAll(() => database.drop());

  /** The documents go in as they are, with no defaults. Mongoose's strictest settings are on. */
  async function modelWith(docs: object[], fields: object = FIELDS, options = {}): Promise<any> {
    const mongoose = new Mongoose().set('strictQuery', true).set('sanitizeFilter', true);
    await mongoose.connect(database.url, { dbName: database.dbName });
    onTestFinished(() => mongoose.disconnect());
    const User = mongoose.model(uniqueName(), new Schema(fields as never, options));
    await User.init();
    await User.collection.insertMany(docs);
    return User;
  }

  it('finds an old document by each name and by its id, and nobody for anything else', async () => {
    const User = await modelWith([{ username: 'alice', email: 'a@example.com' }]);
    const accounts = mongooseAccounts(User, { usernameFields: ['username', 'email'] });
    const user = await User.findOne();
    const alice = { id: user.id, username: 'alice', enabled: true };
    expect(await Promise.all([accounts.find('alice'), accounts.find('a@example.com')])).toEqual([alice, alice]);
    expect(await accounts.findById(user.id)).toEqual(alice);
    expect([user, user.toObject(), { id: user.id }].map(accounts.idOf)).toEqual([user.id, user.id, user.id]);
    for (const other of ['nope', '', 'alice\0', '.*', 7, { $ne: null }, undefined, null] as never[]) {
      expect([await accounts.find(other), await accounts.findById(other)]).toEqual([null, null]);
      await accounts.setEnabled(other, false);
    }
    expect(await accounts.find('alice')).toEqual(alice);
  });

  it('disables and enables through a hidden, nested field', async () => {
    const fields = { local: { name: String, on: { type: Boolean, select: false } } };
    const User = await modelWith([{ local: { name: 'alice' } }], fields);
    const accounts = mongooseAccounts(User, { usernameFields: ['local.name'], enabledField: 'local.on' });
    const app = rig({ accounts, mode: 'disable' });
    await app.lock('alice');
    expect(await accounts.find('alice')).toMatchObject({ username: 'alice', enabled: false });
    await app.lockout.unlock('alice');
    expect((await User.collection.findOne()).local.on).toBe(true);
  });

  it.each([
    [Number, 7],
    [String, 'u-7'],
    [Schema.Types.UUID, '09190f70-3d30-11e5-8814-0f4df9a59c41'],
  ])('takes an _id of another type (%#)', async (type, _id) => {
    const User = await modelWith([{ username: 'other' }], { ...FIELDS, _id: type });
    const user = await User.create({ _id, username: 'alice' });
    const accounts = mongooseAccounts(User);
    const alice = { id: String(_id), username: 'alice', enabled: true };
    expect([await accounts.find('alice'), await accounts.findById(_id)]).toEqual([alice, alice]);
    expect([accounts.idOf(user), await accounts.findById('nope')]).toEqual([alice.id, null]);
  });

  it("compares names as the model's own queries do", async () => {
    const User = await modelWith([{ username: 'Alice' }], FIELDS, { collation: { locale: 'en', strength: 1 } });
    for (const username of ['ÁLICE', 'ali\0ce']) {
      expect(await User.exists({ username })).not.toBeNull();
      expect(await mongooseAccounts(User).find(username)).toMatchObject({ username: 'Alice' });
    }
  });

  it('leaves out what "where" does, prefers the earlier field, and warns of a shared name', async () => {
    const User = await modelWith([
      { username: 'alice', deletedAt: new Date() },
      { username: 'mallory', email: 'alice' },
      { username: 'alice' },
    ]);
    const where = { $or: [{ deletedAt: { $exists: false } }, { deletedAt: null }] };
    const accounts = mongooseAccounts(User, { usernameFields: ['username', 'email'], where, enabledField: false });
    const [deleted, , alice] = await User.find().sort('_id');
    expect(await accounts.find('alice')).toEqual({ id: alice.id, username: 'alice' });
    expect(await accounts.findById(deleted.id)).toBeNull();
    const app = rig({ accounts });
    await app.wrong('alice');
    expect(app.warnings).toContain('ACCOUNT_NAME_AMBIGUOUS');
  });

  it('lists page by page, and searches with no wildcards', async () => {
    const names = ['Ann', 'a.n', 'anna', 'Änne', 'b\0b'];
    const User = await modelWith(
      names.map((username) => ({ username, ...(username === 'anna' && { enabled: false }) })),
    );
    const accounts = mongooseAccounts(User);
    const listed = async (query) => {
      const { items, next } = await accounts.list({ ...query, limit: 2 });
      return [...items.map(({ username }) => username), ...(next ? await listed({ ...query, cursor: next }) : [])];
    };
    expect(await listed({})).toEqual(names);
    expect(await listed({ enabled: false })).toEqual(['anna']);
    expect(await listed({ enabled: true, search: 'AN' })).toEqual(['Ann']);
    const searches = await Promise.all(['.', 'än', '\0', '(', '\\'].map((search) => listed({ search })));
    expect(searches).toEqual([['a.n'], ['Änne'], ['b\0b'], [], []]);
    await expect(accounts.list({ cursor: 'Im5vcGUi' })).rejects.toMatchObject({ code: 'BAD_INPUT' });
  });
});
