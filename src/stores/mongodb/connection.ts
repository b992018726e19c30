import { setTimeout as sleep } from 'node:timers/promises';

/** A `Db` from `mongodb`, or a Mongoose connection. */
export interface MongoDatabase {
  collection(name: string): unknown;
}

/** A collection of the driver, as this package calls it. */
export interface Collection<Doc> {
  find(filter: object, options?: object): { toArray(): Promise<Doc[]> };
  bulkWrite(operations: object[], options: object): Promise<BulkResult>;
  updateOne(filter: object, update: object): Promise<{ matchedCount: number }>;
  deleteMany(filter: object): Promise<{ deletedCount: number }>;
  createIndex(keys: object, options?: object): Promise<unknown>;
}

export interface BulkResult {
  insertedCount: number;
  matchedCount: number;
  getWriteErrors(): { index: number; code: number }[];
  getWriteConcernError(): unknown;
}

interface Db {
  client?: { connect(): Promise<unknown> };
  collection<Doc>(name: string, options: object): Collection<Doc>;
  command(command: object, options: object): Promise<{ cursor: { firstBatch: CollectionInfo[] } }>;
}

type CollectionInfo = { name: string; options?: { collation?: { locale: string } } };

export const RECORDS = 'LockoutRecord';
export const LOGS = 'LockoutLogEntry';

const GIVE_UP_AFTER = 10_000;
/** The code for an index that is there already, under another name. */
const INDEX_EXISTS = 85;

/** Overrides the client's own settings: a secondary is stale, a failover can undo `w: 1`, and `w: 0` gives no count. */
const SETTINGS = {
  readPreference: 'primary',
  readConcern: { level: 'local' },
  writeConcern: { w: 'majority', wtimeoutMS: GIVE_UP_AFTER },
  promoteValues: true,
  raw: false,
};

/** Gives the way to a collection, which checks the collections and creates their indexes on first use. */
export function collectionsOf(database: MongoDatabase, createIndexes: boolean) {
  const prepared = new WeakMap<Db, Promise<void>>();
  return async <Doc>(name: string): Promise<Collection<Doc>> => {
    const db = await dbOf(database);
    const ready = prepared.get(db) ?? prepare(db, createIndexes);
    prepared.set(db, ready);
    try {
      await ready;
    } catch (error) {
      prepared.delete(db);
      throw error;
    }
    return db.collection<Doc>(name, SETTINGS);
  };
}

/** A Mongoose connection has no `db` until it is connected, and another one after it was opened again. */
async function dbOf(database: MongoDatabase): Promise<Db> {
  if (!('readyState' in database)) return database as unknown as Db;
  const connection = database as { db?: Db };
  const giveUpAt = performance.now() + GIVE_UP_AFTER;
  while (!connection.db) {
    if (performance.now() > giveUpAt) throw new Error('mongoStore: the Mongoose connection is not open. Connect it.');
    await sleep(10, undefined, { ref: false });
  }
  return connection.db;
}

async function prepare(db: Db, createIndexes: boolean): Promise<void> {
  const listing = { listCollections: 1, filter: { name: { $in: [RECORDS, LOGS] } } };
  const list = () => db.command(listing, { readPreference: 'primary', raw: false });
  const { cursor } = await list().catch((error) => {
    // A client connects by itself on first use, but if that fails, it never tries again.
    if (error?.name === 'MongoTopologyClosedError' && db.client) return db.client.connect().then(list);
    throw error;
  });
  for (const { name, options } of cursor.firstBatch) {
    // Asking for the simple collation on each call instead would make each call read the whole collection.
    if ((options?.collation?.locale ?? 'simple') === 'simple') continue;
    throw new Error(
      `mongoStore: the collection ${name} has a default collation, so it would not compare keys exactly. ` +
        'Create it again without one.',
    );
  }
  if (!createIndexes) return;
  const index = (name: string, keys: object, options?: object): Promise<unknown> =>
    db
      .collection(name, SETTINGS)
      .createIndex(keys, options)
      .catch((error) => {
        if (error?.code !== INDEX_EXISTS) throw error;
      });
  // None is a TTL index, which goes by the server's clock, and would take a log's position with its last entry.
  await Promise.all([
    index(RECORDS, { expiresAt: 1 }),
    index(RECORDS, { kind: 1, _id: 1 }, { partialFilterExpression: { holdUntil: { $gt: 0 } } }),
    index(LOGS, { expiresAt: 1 }),
  ]);
}
