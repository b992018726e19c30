import { createHash, randomUUID } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

export type Provider = 'sqlite' | 'postgresql' | 'mysql';

interface Connection {
  $executeRawUnsafe(sql: string): PromiseLike<unknown>;
  $queryRawUnsafe<T>(sql: string): PromiseLike<T>;
}

interface Client extends Connection {
  $transaction(work: (connection: Connection) => Promise<void>, options: object): Promise<unknown>;
}

const PATIENCE = 60_000;
/** Hashed, since a lock's name has at most 64 characters. */
const MYSQL_LOCK = "SHA2(CONCAT('migrate ', DATABASE()), 224)";
const TIME_TYPE = { sqlite: 'DATETIME', postgresql: 'TIMESTAMPTZ', mysql: 'DATETIME(3)' };

/**
 * Applies the committed migrations through the driver, since `prisma migrate` needs an engine download. It keeps
 * Prisma's own history table, so that command can take over later. Processes that start together take turns.
 */
export async function migrate(client: Client, provider: Provider): Promise<void> {
  // Looking needs no turn, so a command does not wait for the application's writes. A new database has no history.
  if ((await pending(client, provider).catch(() => undefined))?.length === 0) return;
  const work = async (connection: Connection): Promise<void> => {
    await takeTurn(connection, provider);
    try {
      await applyPending(connection, provider);
    } finally {
      if (provider === 'mysql') await connection.$queryRawUnsafe(`SELECT RELEASE_LOCK(${MYSQL_LOCK})`);
    }
  };
  await client.$transaction(work, { maxWait: PATIENCE, timeout: 2 * PATIENCE });
}

async function pending(connection: Connection, provider: Provider): Promise<string[]> {
  const applied = await connection.$queryRawUnsafe<{ migration_name: string }[]>(
    'SELECT migration_name FROM _prisma_migrations WHERE finished_at IS NOT NULL',
  );
  return readdirSync(join(__dirname, provider, 'migrations'))
    .filter((name) => /^\d\w+$/.test(name) && !applied.some((row) => row.migration_name === name))
    .sort();
}

async function takeTurn(connection: Connection, provider: Provider): Promise<void> {
  if (provider === 'mysql') {
    const sql = `SELECT GET_LOCK(${MYSQL_LOCK}, ${PATIENCE / 1000}) AS granted`;
    const [row] = await connection.$queryRawUnsafe<{ granted: unknown }[]>(sql);
    if (Number(row?.granted) !== 1) throw new Error('Another process has been migrating this database for a minute.');
  } else if (provider === 'postgresql') {
    await connection.$executeRawUnsafe("SELECT pg_advisory_xact_lock(hashtext('migrate ' || current_schema()))");
  } else {
    // SQLite waits for the write lock only in a transaction that has not read yet, so begin with a write.
    await connection.$executeRawUnsafe('PRAGMA user_version = 0');
  }
}

async function applyPending(connection: Connection, provider: Provider): Promise<void> {
  const time = TIME_TYPE[provider];
  // MySQL wants a default as precise as its column.
  const now = provider === 'mysql' ? 'CURRENT_TIMESTAMP(3)' : 'CURRENT_TIMESTAMP';
  await connection.$executeRawUnsafe(`CREATE TABLE IF NOT EXISTS _prisma_migrations (
    id VARCHAR(36) PRIMARY KEY NOT NULL, checksum VARCHAR(64) NOT NULL, finished_at ${time},
    migration_name VARCHAR(255) NOT NULL, logs TEXT, rolled_back_at ${time},
    started_at ${time} NOT NULL DEFAULT ${now}, applied_steps_count INTEGER NOT NULL DEFAULT 0)`);
  for (const name of await pending(connection, provider)) {
    const script = readFileSync(join(__dirname, provider, 'migrations', name, 'migration.sql'), 'utf8');
    for (const statement of script.split(/;\s*$/m).filter((part) => part.trim() !== '')) {
      // MySQL commits each CREATE TABLE by itself, so a start that was cut short has left some behind.
      await connection.$executeRawUnsafe(
        provider === 'mysql' ? statement.replace(/^CREATE TABLE/m, '$& IF NOT EXISTS') : statement,
      );
    }
    const checksum = createHash('sha256').update(script).digest('hex');
    await connection.$executeRawUnsafe(
      `INSERT INTO _prisma_migrations (id, checksum, migration_name, finished_at, applied_steps_count)
       VALUES ('${randomUUID()}', '${checksum}', '${name}', CURRENT_TIMESTAMP, 1)`,
    );
  }
}
