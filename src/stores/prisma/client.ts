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
export interface ParentClient {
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
