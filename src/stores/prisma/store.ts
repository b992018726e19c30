import { checkMethods } from '../../options/check.js';
import type { Store } from '../contract.js';
import type { Model, PrismaStoreClient } from './client.js';
import { PrismaCounts } from './counts.js';
import { type LogRow, PrismaLogs } from './logs.js';
import { PrismaRecords, type RecordRow } from './records.js';

const MODELS = {
  lockoutRecord: ['space', 'id', 'digest', 'kind', 'holdUntil', 'expiresAt', 'label', 'key', 'value'],
  lockoutLogEntry: ['log', 'position', 'expiresAt', 'label', 'value'],
};

/**
 * A store in SQLite, PostgreSQL, MySQL or MariaDB, through your own Prisma client. Its schema needs the two models
 * marked in this package's `prisma/<provider>/schema.prisma`.
 */
export function prismaStore(client: PrismaStoreClient): Store {
  checkMethods('prismaStore: the client', client, ['$transaction'], 'a Prisma client');
  const records = new PrismaRecords(modelOf<RecordRow>(client, 'lockoutRecord'), (operations) =>
    client.$transaction(operations as never),
  );
  const counts = new PrismaCounts(records);
  const logs = new PrismaLogs(modelOf<LogRow>(client, 'lockoutLogEntry'));
  return {
    shared: true,
    get: (space, key, now) => records.get(space, key, now),
    swap: (space, key, expected, next, now) => records.swap(space, key, expected, next, now),
    putMany: (space, many) => records.putMany(space, many),
    increment: (space, key, windowMs, now) => counts.increment(space, key, windowMs, now),
    resetCount: (space, key) => counts.reset(space, key),
    scan: (space, query, now) => records.scan(space, query, now),
    append: (log, entry) => logs.append(log, entry),
    read: (log, query, now) => logs.read(log, query, now),
    prune: async (now) => (await records.prune(now)) + (await logs.prune(now)),
  };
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
