import { checkBoolean, checkKeys, checkMethods } from '../../options/check.js';
import type { Store } from '../contract.js';
import { storeOnTables } from '../sql/store.js';
import { collectionsOf, LOGS, type MongoDatabase, RECORDS } from './connection.js';
import { logTable, recordTable } from './tables.js';

export { type MongooseAccountsOptions, mongooseAccounts } from './accounts.js';

export interface MongoStoreOptions {
  /** `false` if your own migrations create the indexes. Default: `true`, on first use. */
  createIndexes?: boolean;
}

/**
 * A store in MongoDB, through your own `Db` or Mongoose connection, which need not be connected yet.
 *
 * @example createLockout({ store: mongoStore(mongoose.connection) })
 */
export function mongoStore(db: MongoDatabase, options: MongoStoreOptions = {}): Store {
  checkMethods('mongoStore: the database', db, ['collection'], 'client.db() of "mongodb", or mongoose.connection');
  checkKeys('mongoStore', options, ['createIndexes']);
  const open = collectionsOf(db, checkBoolean('mongoStore: createIndexes', options.createIndexes ?? true));
  return storeOnTables({
    records: recordTable(() => open(RECORDS)),
    logs: logTable(() => open(LOGS)),
    // A lost race is never an error here: the tables have dealt with it.
    isConflict: () => false,
  });
}
