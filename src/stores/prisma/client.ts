import { withNumbers } from '../sql/tables.js';

/**
 * A model of a generated Prisma client, such as `prisma.user`. Its argument types differ with each schema, and
 * `never` is the one parameter type that all of them fit.
 */
export interface PrismaModel {
  findFirst(args: never): PromiseLike<unknown>;
  findMany(args: never): PromiseLike<unknown>;
  updateMany(args: never): PromiseLike<unknown>;
}

/** A generated Prisma client, extended or not, whose schema has this package's two models. */
export interface PrismaStoreClient {
  lockoutRecord: PrismaModel;
  lockoutLogEntry: PrismaModel;
  $transaction(operations: never): PromiseLike<unknown>;
}

type RowCount = PromiseLike<{ count: number }>;

/** A model as this package calls it. */
export interface Model<Row> {
  readonly fields?: Record<string, { typeName?: string } | undefined>;
  findFirst(args: object): PromiseLike<Row | null>;
  findMany(args: object): PromiseLike<Row[]>;
  createMany(args: object): RowCount;
  updateMany(args: object): RowCount;
  deleteMany(args: object): RowCount;
}

export const MODEL_METHODS = ['findFirst', 'findMany', 'updateMany'];

/** The client that a model belongs to. Prisma has no public way to tell its database, so do without if this changes. */
interface ParentClient {
  readonly _activeProvider?: string;
  readonly _engineConfig?: { inlineSchema?: string };
  $transaction?(work: () => Promise<unknown>): Promise<unknown>;
}

export function parentClientOf(model: PrismaModel): ParentClient | undefined {
  return (model as { $parent?: ParentClient }).$parent;
}

/**
 * Under `relationMode = "prisma"`, `updateMany` is a SELECT and then an UPDATE by key alone, which compares nothing.
 * Only a schema that can be read, and does not name that mode, is trusted.
 */
export function hasAtomicUpdates(model: PrismaModel): boolean {
  const schema = parentClientOf(model)?._engineConfig?.inlineSchema;
  return (
    /\bdatasource\b/.test(schema ?? '') &&
    !/(relationMode|referentialIntegrity)\s*=(?!\s*"foreignKeys")/.test(schema ?? '')
  );
}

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

type DriverError = { originalCode?: string; originalMessage?: string };
type PrismaError = Partial<Pick<Error, 'name' | 'message'>> & {
  code?: unknown;
  cause?: DriverError;
  meta?: { driverAdapterError?: { cause?: DriverError }; details?: string; message?: string };
};

/** Prisma's codes for a duplicate key and a write conflict, PostgreSQL's for a deadlock, MariaDB's for a lost race. */
const CONFLICTS = ['P2002', 'P2034', '40P01', '1020'];

/** A value that its column cannot hold. PostgreSQL: out of range, no UUID, outside the encoding. MySQL: the same last. */
const INVALID_VALUES = ['22003', '22P02', '22P05', '1267', '1270', '1271', '3854', '3988'];

/** The same where Prisma 5 and 6 notice it themselves, or put it in their own words. */
const INVALID_VALUE = /^(Unable to fit integer value|Error creating UUID|value "-?\d+" is out of range)/;

/** Prisma's code, and the database's own code and message. */
function detailsOf(error: unknown): string[] {
  const { name, message, code, cause, meta } = (error ?? {}) as PrismaError;
  const original = meta?.driverAdapterError?.cause ?? cause;
  // Prisma 5 and 6 give these only in a dump of their engine's error. A user's text can come later in it, never earlier.
  const dump = name === 'PrismaClientUnknownRequestError' ? message : undefined;
  const [, dumpedCode, dumpedMessage] = /QueryError\([\w(]+(?: \{ code: "?(\w+)|"([^"]*))/.exec(dump ?? '') ?? [];
  const text = original?.originalMessage ?? meta?.details ?? meta?.message ?? dumpedMessage;
  return [code, original?.originalCode ?? dumpedCode, text].map(String);
}

function isBusy(error: unknown): boolean {
  return /SQLITE_BUSY|database is locked/.test(detailsOf(error).join());
}

export function isConflict(error: unknown): boolean {
  return detailsOf(error).some((code) => CONFLICTS.includes(code)) || isBusy(error);
}

/** For `catch`: no row has a value that its column cannot hold. Any other error must not pass for "no account". */
export function ignoreInvalidValue(error: unknown): undefined {
  if (!detailsOf(error).some((detail) => INVALID_VALUES.includes(detail) || INVALID_VALUE.test(detail))) throw error;
}
