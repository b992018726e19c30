import { withNumbers } from '../sql/columns.js';
import { type Model, type ParentClient, type PrismaModel, parentClientOf } from './client.js';
import { isBusy } from './errors.js';

/** Every query goes through this. Calls must not nest. */
type RunQuery = <T>(query: () => PromiseLike<T>) => Promise<T>;

/** The end of each SQLite client's queue, which a store and accounts on one client must share. */
const queues = new WeakMap<ParentClient, Promise<unknown>>();

export function queryRunner(model: PrismaModel): RunQuery {
  const client = parentClientOf(model);
  return async (query) => (client?._activeProvider === 'sqlite' ? runSerially(client, query) : query());
}

/** Some columns of the rows that `findMany` gives for `query`. */
export async function findRows<Row extends object>(
  model: Model<Row>,
  columns: (keyof Row)[],
  query: object,
): Promise<Row[]> {
  const select = Object.fromEntries(columns.map((column) => [column, true]));
  return (await queryRunner(model)(() => model.findMany({ ...query, select }))).map(withNumbers);
}

/**
 * libsql leaves a statement that met SQLITE_BUSY open, and later writes on that connection report success but are
 * never committed. A transaction takes the connection away with it, so one is run before anything else may write.
 */
function runSerially<T>(client: ParentClient, query: () => PromiseLike<T>): Promise<T> {
  const result = (queues.get(client) ?? Promise.resolve()).then(query);
  const done = result.then(ignore, async (error) => {
    if (isBusy(error)) await client.$transaction?.(() => Promise.reject(error)).catch(ignore);
  });
  queues.set(client, done);
  return done.then(() => result);
}

function ignore(): void {}
