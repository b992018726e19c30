type DriverError = { originalCode?: string; originalMessage?: string };
type PrismaError = { code?: unknown; cause?: DriverError; meta?: { driverAdapterError?: { cause?: DriverError } } };

/** Prisma's codes for a duplicate key and a write conflict, PostgreSQL's for a deadlock, MariaDB's for a lost race. */
const CONFLICTS = ['P2002', 'P2034', '40P01', '1020'];

/** A value that its column cannot hold. PostgreSQL: out of range, no UUID, outside the encoding. MySQL: the same last. */
const INVALID_VALUES = ['22003', '22P02', '22P05', '1267', '1270', '1271', '3854', '3988'];

/** Prisma's code, and the database's own code and message. */
function detailsOf(error: unknown): string[] {
  const { code, cause, meta } = (error ?? {}) as PrismaError;
  const original = meta?.driverAdapterError?.cause ?? cause;
  return [code, original?.originalCode, original?.originalMessage].map(String);
}

export function isBusy(error: unknown): boolean {
  return /SQLITE_BUSY|database is locked/.test(detailsOf(error).join());
}

export function isConflict(error: unknown): boolean {
  return detailsOf(error).some((code) => CONFLICTS.includes(code)) || isBusy(error);
}

/** For `catch`: no row has a value that its column cannot hold. Any other error must not pass for "no account". */
export function ignoreInvalidValue(error: unknown): undefined {
  if (!detailsOf(error).some((code) => INVALID_VALUES.includes(code))) throw error;
}
