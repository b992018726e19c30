import type { LogRow, LogTable } from '../sql/tables.js';
import type { Model } from './client.js';
import { findRows, queryRunner } from './query-runner.js';

export function prismaLogTable(model: Model<LogRow>): LogTable {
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
