import { checkMethods } from '../../options/check.js';
import type { Store } from '../contract.js';
import { storeOnTables } from '../sql/store.js';
import { LOG_COLUMNS, RECORD_COLUMNS } from '../sql/tables.js';
import type { Model, PrismaStoreClient } from './client.js';
import { isConflict } from './errors.js';
import { prismaLogTable } from './log-table.js';
import { prismaRecordTable } from './record-table.js';

const MODELS = { lockoutRecord: RECORD_COLUMNS, lockoutLogEntry: LOG_COLUMNS };

/**
 * A store in SQLite, PostgreSQL, MySQL or MariaDB, through your own Prisma client. Its schema needs the two models
 * marked in this package's `prisma/<provider>/schema.prisma`.
 */
export function prismaStore(client: PrismaStoreClient): Store {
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
