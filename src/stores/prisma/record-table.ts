import type { RecordRow, RecordTable } from '../sql/tables.js';
import { hasAtomicUpdates, type Model, type PrismaStoreClient } from './client.js';
import { findRows, queryRunner } from './query-runner.js';

export function prismaRecordTable(client: PrismaStoreClient, model: Model<RecordRow>): RecordTable {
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
