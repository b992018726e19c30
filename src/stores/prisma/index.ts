import { checkMethods } from '../../options/check.js';
import type { Store } from '../contract.js';
import { storeOnTables } from '../sql/store.js';
import {
  LOG_COLUMNS,
  type LogRow,
  type LogTable,
  RECORD_COLUMNS,
  type RecordRow,
  type RecordTable,
} from '../sql/tables.js';
import { type PrismaAccountsOptions, prismaAccounts } from './accounts.js';
import { findRows, hasAtomicUpdates, isConflict, type Model, type PrismaStoreClient, queryRunner } from './client.js';

const MODELS = { lockoutRecord: RECORD_COLUMNS, lockoutLogEntry: LOG_COLUMNS };

/**
 * A store in SQLite, PostgreSQL, MySQL or MariaDB, through your own Prisma client. Its schema needs the two models
 * marked in this package's `prisma/<provider>/schema.prisma`.
 */
function prismaStore(client: PrismaStoreClient): Store {
  checkMethods('prismaStore: the client', client, ['$transaction'], 'a Prisma client');
  return storeOnTables({
    records: prismaRecordTable(client, modelOf(client, 'lockoutRecord')),
    logs: prismaLogTable(modelOf(client, 'lockoutLogEntry')),
    isConflict,
  });
}

function modelOf<Row>(client: PrismaStoreClient, name: keyof typeof MODELS): Model<Row> {
  const model = client[name] as unknown as Model<Row> | undefined;
  const fields = model?.fields;
  const missing = fields && MODELS[name].find((field) => !fields[field]);
  if (model && !missing) return model;
  const title = `L${name.slice(1)}`;
  throw new TypeError(
    `prismaStore: ${missing ? `the model ${title} has no field "${missing}"` : `the client has no model ${title}`}. ` +
      'Paste the marked models from node_modules/passport-lockout/prisma/<provider>/schema.prisma into your schema, ' +
      'then run "prisma migrate dev" and "prisma generate".',
  );
}

function prismaRecordTable(client: PrismaStoreClient, model: Model<RecordRow>): RecordTable {
  const run = queryRunner(model);
  const transact = (work: unknown): Promise<unknown> => run(() => client.$transaction(work as never));
  const atomicUpdates = hasAtomicUpdates(model);

  /** Of several writers, only one deletes the row, and readers see it either before or after. */
  const deleteAndCreate = (where: object, row: RecordRow): Promise<unknown> =>
    transact(async ({ lockoutRecord }: { lockoutRecord: Model<RecordRow> }) => {
      const { count } = await lockoutRecord.deleteMany({ where });
      return count > 0 && lockoutRecord.createMany({ data: [row] });
    });

  return {
    find: (space, ids) => findRows(model, ['id', 'value', 'expiresAt'], { where: { space, id: { in: ids } } }),

    // On MySQL, `create` would take a transaction and a SELECT too.
    insert: async (row) => (await run(() => model.createMany({ data: [row] }))).count > 0,

    async replace({ expiresFrom, expiresTo, ...same }, row) {
      const where = { ...same, expiresAt: { gte: expiresFrom, lte: expiresTo } };
      if (!row) return (await run(() => model.deleteMany({ where }))).count > 0;
      if (!atomicUpdates) return Boolean(await deleteAndCreate(where, row));
      const { space: _space, id: _id, ...data } = row;
      return (await run(() => model.updateMany({ where, data }))).count > 0;
    },

    put(data) {
      const where = { space: data[0]?.space, id: { in: data.map(({ id }) => id) } };
      return transact([model.deleteMany({ where }), model.createMany({ data })]);
    },

    scan({ space, kind, now, after, search, limit }) {
      const where = {
        space,
        id: { gt: after },
        expiresAt: { gt: now },
        ...(kind === 'counter' ? { holdUntil: { lte: now } } : { kind, holdUntil: { gt: now } }),
        ...(search && { label: { contains: search } }),
      };
      return findRows(model, ['id', 'key', 'value', 'label'], { where, orderBy: { id: 'asc' }, take: limit });
    },

    findExpired: (now, take) =>
      findRows(model, ['space', 'id'], { where: { expiresAt: { lte: now } }, orderBy: { expiresAt: 'asc' }, take }),

    async deleteExpired(now, spaces, ids) {
      const where = { expiresAt: { lte: now }, space: { in: spaces }, id: { in: ids } };
      return (await run(() => model.deleteMany({ where }))).count;
    },
  };
}

function prismaLogTable(model: Model<LogRow>): LogTable {
  const run = queryRunner(model);
  return {
    async lastPosition(log) {
      const [last] = await findRows(model, ['position'], { where: { log }, orderBy: { position: 'desc' }, take: 1 });
      return last?.position ?? 0;
    },

    insert: (data) => run(() => model.createMany({ data })),

    read({ log, now, after, before, search, order, limit }) {
      const where = {
        log,
        position: { gt: after, lt: before },
        expiresAt: { gt: now },
        ...(search && { label: { contains: search } }),
      };
      return findRows(model, ['position', 'value', 'label'], { where, orderBy: { position: order }, take: limit });
    },

    findExpired(now, take) {
      const query = { where: { expiresAt: { lte: now } }, orderBy: { expiresAt: 'desc' }, take };
      return findRows(model, ['log', 'position', 'expiresAt'], query);
    },

    async delete(log, positions) {
      return (await run(() => model.deleteMany({ where: { log, position: { in: positions } } }))).count;
    },

    async empty(log, position) {
      const data = { value: '', label: '', expiresAt: 0 };
      return (await run(() => model.updateMany({ where: { log, position }, data }))).count;
    },
  };
}

export { type PrismaAccountsOptions, prismaAccounts, prismaStore };
