import { checkBoolean, checkKeys } from '../../options/check.js';
import type { Driver, SqlStoreOptions } from './driver.js';
import { createRetry } from './retry.js';

// The tables and index names are those that Prisma makes of prisma/<provider>/schema.prisma.

export const STANDARD_SCHEMA = [
  `CREATE TABLE IF NOT EXISTS "LockoutRecord" (
    "space" TEXT NOT NULL, "id" TEXT NOT NULL, "digest" TEXT NOT NULL, "kind" TEXT NOT NULL,
    "holdUntil" BIGINT NOT NULL, "expiresAt" BIGINT NOT NULL,
    "label" TEXT NOT NULL, "key" TEXT NOT NULL, "value" TEXT NOT NULL,
    PRIMARY KEY ("space", "id"))`,
  'CREATE INDEX IF NOT EXISTS "LockoutRecord_space_kind_id_idx" ON "LockoutRecord" ("space", "kind", "id")',
  'CREATE INDEX IF NOT EXISTS "LockoutRecord_expiresAt_idx" ON "LockoutRecord" ("expiresAt")',
  `CREATE TABLE IF NOT EXISTS "LockoutLogEntry" (
    "log" TEXT NOT NULL, "position" BIGINT NOT NULL, "expiresAt" BIGINT NOT NULL,
    "label" TEXT NOT NULL, "value" TEXT NOT NULL,
    PRIMARY KEY ("log", "position"))`,
  'CREATE INDEX IF NOT EXISTS "LockoutLogEntry_expiresAt_idx" ON "LockoutLogEntry" ("expiresAt")',
];

export const MYSQL_SCHEMA = [
  `CREATE TABLE IF NOT EXISTS "LockoutRecord" (
    "space" VARCHAR(32) NOT NULL, "id" VARCHAR(32) NOT NULL, "digest" VARCHAR(32) NOT NULL, "kind" VARCHAR(16) NOT NULL,
    "holdUntil" BIGINT NOT NULL, "expiresAt" BIGINT NOT NULL,
    "label" TEXT NOT NULL, "key" TEXT NOT NULL, "value" MEDIUMTEXT NOT NULL,
    INDEX "LockoutRecord_space_kind_id_idx" ("space", "kind", "id"),
    INDEX "LockoutRecord_expiresAt_idx" ("expiresAt"),
    PRIMARY KEY ("space", "id")) DEFAULT CHARACTER SET utf8mb4 COLLATE utf8mb4_unicode_ci`,
  `CREATE TABLE IF NOT EXISTS "LockoutLogEntry" (
    "log" VARCHAR(32) NOT NULL, "position" BIGINT NOT NULL, "expiresAt" BIGINT NOT NULL,
    "label" TEXT NOT NULL, "value" MEDIUMTEXT NOT NULL,
    INDEX "LockoutLogEntry_expiresAt_idx" ("expiresAt"),
    PRIMARY KEY ("log", "position")) DEFAULT CHARACTER SET utf8mb4 COLLATE utf8mb4_unicode_ci`,
];

/** The driver, made to create the tables before its first statement unless the options say otherwise. */
export function withTables(owner: string, driver: Driver, options: SqlStoreOptions): Driver {
  checkKeys(owner, options, ['createTables']);
  if (!checkBoolean(`${owner}: createTables`, options.createTables ?? true)) return driver;
  let ready: Promise<void> | undefined;
  return {
    ...driver,
    async query(sql, values) {
      ready ??= createTables(driver).catch((error) => {
        ready = undefined;
        throw error;
      });
      await ready;
      return driver.query(sql, values);
    },
  };
}

async function createTables(driver: Driver): Promise<void> {
  const retry = createRetry(driver.isConflict);
  try {
    // Looking first, because even a CREATE that has nothing to do takes locks and needs the right to create.
    await retry(() => driver.query('SELECT 1 FROM "LockoutRecord", "LockoutLogEntry" WHERE 1 = 0'));
  } catch {
    for (const statement of driver.schema) await retry(() => driver.query(statement));
  }
}
