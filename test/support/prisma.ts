import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';

export type Database = { url: string; drop(): Promise<void> };

export const uniqueName = () => `lockout_${randomBytes(6).toString('hex')}`;

/** An empty database of the test's own: a file, a PostgreSQL schema, or a MariaDB database. */
export async function createDatabase(kind: 'sqlite' | 'postgres' | 'mariadb'): Promise<Database> {
  if (kind === 'sqlite') {
    const folder = mkdtempSync(join(tmpdir(), 'lockout-'));
    return {
      url: `file:${join(folder, 'test.db')}`,
      drop: async () => rmSync(folder, { recursive: true, force: true }),
    };
  }
  const name = uniqueName();
  const server = (kind === 'postgres' ? process.env.TEST_POSTGRES_URL : process.env.TEST_MYSQL_URL) as string;
  const url = new URL(server);
  if (kind === 'postgres') url.searchParams.set('schema', name);
  else url.pathname = name;
  await execute(server, `CREATE SCHEMA ${name}`);
  return { url: url.href, drop: () => execute(server, `DROP SCHEMA ${name} ${kind === 'postgres' ? 'CASCADE' : ''}`) };
}

async function execute(url: string, sql: string) {
  const factory = url.startsWith('postgres')
    ? new (await import('@prisma/adapter-pg')).PrismaPg(url)
    : new (await import('@prisma/adapter-mariadb')).PrismaMariaDb(url);
  const driver = await factory.connect();
  try {
    await driver.executeRaw({ sql, args: [], argTypes: [] });
  } finally {
    await driver.dispose();
  }
}

/** A client for a migrated SQLite file with no busy timeout, as libsql's default is. It gets SQLITE_BUSY at once. */
export async function impatientClient(url: string) {
  const { PrismaLibSql } = await import('@prisma/adapter-libsql');
  const { PrismaClient } = await import('../../generated/sqlite/client.js');
  return new PrismaClient({ adapter: new PrismaLibSql({ url }) });
}

/** Generates a client from an edited copy of the project's schema, and gives its class. */
export async function generateClient(provider: string, variant: string, edit: (schema: string) => string) {
  const folder = resolve(`generated/${provider}-${variant}`);
  const schema = readFileSync(`prisma/${provider}/schema.prisma`, 'utf8');
  mkdirSync(folder, { recursive: true });
  writeFileSync(`${folder}/schema.prisma`, edit(schema.replace(`../../generated/${provider}`, './client')));
  const env = { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' };
  const command = ['node_modules/prisma/build/index.js', 'generate', '--schema', `${folder}/schema.prisma`];
  execFileSync(process.execPath, command, { env, stdio: 'pipe' });
  return (await import(`${folder}/client/client.ts`)).PrismaClient;
}
