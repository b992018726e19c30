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

export type Transact = (operations: PromiseLike<unknown>[]) => PromiseLike<unknown>;

export const MODEL_METHODS = ['findFirst', 'findMany', 'updateMany'];

/** The client that a model belongs to. Prisma has no public way to tell its database, so do without if this changes. */
export interface ParentClient {
  readonly _activeProvider?: string;
  $transaction?(work: () => Promise<unknown>): Promise<unknown>;
}

export function parentClientOf(model: PrismaModel): ParentClient | undefined {
  return (model as { $parent?: ParentClient }).$parent;
}

type DriverError = { originalCode?: string; originalMessage?: string };

/** What the database itself said, inside one of Prisma's errors. */
export function driverErrorIn(error: unknown): DriverError | undefined {
  return (error as { meta?: { driverAdapterError?: { cause?: DriverError } } } | undefined)?.meta?.driverAdapterError
    ?.cause;
}
