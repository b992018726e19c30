import { batchByTurn } from '../batching.js';
import type { LogRow, LogTable, RecordRow, RecordTable } from '../sql/tables.js';
import type { BulkResult, Collection } from './connection.js';

// The two tables of the SQL stores, as collections. A row's whole key is its `_id`, so exactness needs no other index.

type Open<Doc> = () => Promise<Collection<Doc>>;
type RecordDoc = Omit<RecordRow, 'space' | 'id'> & { _id: string };
type LogDoc = Omit<LogRow, 'log'> & { _id: string };

const MAX_BATCH = 100;
const DUPLICATE_KEY = 11000;
const IMMUTABLE_FIELD = 66;

const recordId = (space: string, id: string): string => `${space}:${id}`;
const entryId = (log: string, position: number): string => `${log}:${String(position).padStart(16, '0')}`;
const partsOf = (id: string) => id.split(':') as [string, string];

const toDoc = ({ space, id, ...data }: RecordRow): RecordDoc => ({ _id: recordId(space, id), ...data });
const withId = (doc: RecordDoc) => ({ ...doc, id: partsOf(doc._id)[1] });

/** A search has no backslash, so it cannot end the quotation. A pattern's length is limited; the caller sifts the rows. */
const labelled = (search: string): object => (search ? { label: { $regex: `\\Q${search.slice(0, 1000)}\\E` } } : {});

export function recordTable(open: Open<RecordDoc>): RecordTable {
  const find = async (filter: object, options?: object) => (await open()).find(filter, options).toArray();
  const remove = async (filter: object) => (await (await open()).deleteMany(filter)).deletedCount;
  // A command, and its wait for the journal, cost far more than a document. So one carries the writes of a turn.
  const write = batchByTurn(MAX_BATCH, async (operations: object[]) => {
    const lost = await writeEach(await open(), operations, { ordered: false });
    return operations.map((_, index) => !lost.includes(index));
  });
  return {
    find: async (space, ids) => (await find({ _id: { $in: ids.map((id) => recordId(space, id)) } })).map(withId),

    insert: (row) => write('insert', { insertOne: { document: toDoc(row) } }),
    insertsQuietly: true,

    async replace({ space, id, digest, expiresFrom, expiresTo }, row) {
      const filter = { _id: recordId(space, id), digest, expiresAt: { $gte: expiresFrom, $lte: expiresTo } };
      if (!row) return (await remove(filter)) > 0;
      const { _id, ...data } = toDoc(row);
      // A bulk write counts the updates that matched, but names only those that failed. So a miss is made to fail:
      // it becomes an insert with two different ids, which the server refuses.
      const update = { $set: data, $setOnInsert: { _id: 'never inserted' } };
      return write('update', { updateOne: { filter, update, upsert: true } });
    },

    async put(rows) {
      const replace = (doc: RecordDoc) => ({
        replaceOne: { filter: { _id: doc._id }, replacement: doc, upsert: true },
      });
      await (await open()).bulkWrite(rows.map(toDoc).map(replace), { ordered: false });
    },

    async scan({ space, kind, now, after, search, limit }) {
      const filter = {
        _id: { $gt: recordId(space, after), $lt: `${space};` },
        expiresAt: { $gt: now },
        ...(kind === 'counter' ? { holdUntil: { $lte: now } } : { kind, holdUntil: { $gt: now } }),
        ...labelled(search),
      };
      return (await find(filter, { sort: { _id: 1 }, limit })).map(withId);
    },

    async findExpired(now, limit) {
      const docs = await find({ expiresAt: { $lte: now } }, { projection: { _id: 1 }, limit });
      return docs.map(({ _id }) => partsOf(_id)).map(([space, id]) => ({ space, id }));
    },

    deleteExpired(now, spaces, ids) {
      const candidates = spaces.flatMap((space) => ids.map((id) => recordId(space, id)));
      return remove({ _id: { $in: candidates }, expiresAt: { $lte: now } });
    },
  };
}

export function logTable(open: Open<LogDoc>): LogTable {
  const find = async (filter: object, options: object) => (await open()).find(filter, options).toArray();

  async function lastPosition(log: string): Promise<number> {
    const options = { projection: { position: 1 }, sort: { _id: -1 }, limit: 1 };
    const [last] = await find({ _id: { $gt: `${log}:`, $lt: `${log};` } }, options);
    return last?.position ?? 0;
  }

  /** Without a transaction, another writer can get in between two rows. The rest then go behind that writer's. */
  async function insert(rows: LogRow[]): Promise<void> {
    const operations = rows.map(({ log, ...data }) => ({
      insertOne: { document: { _id: entryId(log, data.position), ...data } },
    }));
    const [taken] = await writeEach(await open(), operations, { ordered: true });
    if (taken === undefined) return;
    const last = await lastPosition((rows[0] as LogRow).log);
    await insert(rows.slice(taken).map((row, index) => ({ ...row, position: last + index + 1 })));
  }

  return {
    lastPosition,
    insert,

    read({ log, now, after, before, search, order, limit }) {
      const between = { $gt: entryId(log, after), $lt: entryId(log, before) };
      return find({ _id: between, expiresAt: { $gt: now }, ...labelled(search) }, { sort: { _id: order }, limit });
    },

    async findExpired(now, limit) {
      const options = { projection: { position: 1, expiresAt: 1 }, sort: { expiresAt: -1 }, limit };
      return (await find({ expiresAt: { $lte: now } }, options)).map((doc) => ({ ...doc, log: partsOf(doc._id)[0] }));
    },

    async delete(log, positions) {
      const filter = { _id: { $in: positions.map((position) => entryId(log, position)) } };
      return (await (await open()).deleteMany(filter)).deletedCount;
    },

    async empty(log, position) {
      const emptied = { $set: { value: '', label: '', expiresAt: 0 } };
      return (await (await open()).updateOne({ _id: entryId(log, position) }, emptied)).matchedCount;
    },
  };
}

/** Gives the indexes of the writes that lost a race. Rejects unless the fate of every write is certain. */
async function writeEach(collection: Collection<unknown>, operations: object[], options: { ordered: boolean }) {
  let failure: { result?: BulkResult } | undefined;
  const result = await collection.bulkWrite(operations, options).catch((error) => {
    failure = error;
    return failure?.result;
  });
  if (!result || result.getWriteConcernError()) throw failure;
  const errors = result.getWriteErrors();
  if (errors.some(({ code }) => code !== DUPLICATE_KEY && code !== IMMUTABLE_FIELD)) throw failure;
  const expected = (options.ordered ? errors[0]?.index : undefined) ?? operations.length - errors.length;
  if (result.insertedCount + result.matchedCount === expected) return errors.map(({ index }) => index);
  throw failure ?? new Error('mongoStore: the server did not account for every write.');
}
