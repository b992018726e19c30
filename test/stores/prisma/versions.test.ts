import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { mkdtempSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { prismaAccounts, prismaStore } from 'passport-lockout/prisma';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { available } from '../../support/available.js';
import { runConformance } from '../../support/conformance.js';
import { type OpenStore, sqlBackends } from '../../support/stores.js';

const postgres = sqlBackends.find(({ name }) => name === 'postgres');
const HEADER = `generator client {
  provider = "prisma-client-js"
  output = "./client"
  previewFeatures = ["driverAdapters"]
}
datasource db {
  provider = "postgresql"
  url = env("UNUSED")
}
`;

/** A client from the Prisma installed in `prefix`. Its native engine is a download, so it runs the WebAssembly one. */
function generate(prefix: string) {
  const cwd = mkdtempSync(join(tmpdir(), 'lockout-prisma-'));
  for (const name of ['node_modules', 'package.json']) symlinkSync(join(prefix, name), join(cwd, name));
  const models = readFileSync('prisma/postgresql/schema.prisma', 'utf8').match(/^model .*?^}/gms)!;
  writeFileSync(join(cwd, 'schema.prisma'), HEADER + models.join('\n'));
  const engine = join(cwd, 'unused.node');
  writeFileSync(engine, '');
  const engines = { PRISMA_QUERY_ENGINE_LIBRARY: engine, PRISMA_SCHEMA_ENGINE_BINARY: process.execPath };
  const env = { ...process.env, ...engines, CHECKPOINT_DISABLE: '1' };
  execFileSync(process.execPath, ['node_modules/prisma/build/index.js', 'generate'], { cwd, env, stdio: 'pipe' });

  // It expects a bundler to load the engine.
  const entry = join(cwd, 'client/wasm.js');
  const engineModule = "new WebAssembly.Module(require('node:fs').readFileSync(__dirname + '/query_engine_bg.wasm'))";
  const loader = `({ default: { default: ${engineModule} } })`;
  writeFileSync(entry, readFileSync(entry, 'utf8').replace("import('#wasm-engine-loader')", loader));
  const load = createRequire(entry);
  return { ...load(entry), ...load('@prisma/adapter-pg'), ...load('pg') };
}

for (const major of [5, 6]) {
  const prefix = process.env[`TEST_PRISMA_${major}`];

  describe.runIf(available(`Prisma ${major} (TEST_PRISMA_${major})`, prefix) && postgres)(`Prisma ${major}`, () => {
    const uuid = randomUUID();
    let opened: OpenStore;
    let pool: any;
    let prisma: any;
    beforeAll(async () => {
      const { PrismaClient, Prisma, PrismaPg, Pool } = generate(prefix!);
      expect(Number.parseInt(Prisma.prismaVersion.client, 10)).toBe(major);
      opened = await postgres!.open();
      await opened.prisma!.$executeRawUnsafe('ALTER TABLE "User" ALTER COLUMN email TYPE uuid USING email::uuid');
      const { url } = opened.location!;
      pool = new Pool({ connectionString: url });
      prisma = new PrismaClient({ adapter: new PrismaPg(pool, { schema: new URL(url).searchParams.get('schema') }) });
      await prisma.user.create({ data: { username: 'alice', email: uuid, passwordHash: '' } });
    });
    afterAll(async () => {
      await pool.end();
      await opened.close();
    });

    it.each([
      ['id', 2 ** 40, 1],
      ['id', `-${2 ** 31 + 1}`, 1],
      ['email', 'no UUID', uuid],
    ])('finds nobody whose %s is %j, which the column cannot hold', async (idField, impossible, real) => {
      const accounts = prismaAccounts(prisma.user, { idField, usernameFields: ['username', 'email'] });
      expect(await accounts.findById(impossible)).toBeNull();
      await accounts.setEnabled(impossible, false);
      expect(await accounts.findById(real)).toEqual({ id: real, username: 'alice', enabled: true });
      expect(await accounts.find('alice')).toMatchObject({ id: real });
    });

    it('serves as a store', () => runConformance({ store: prismaStore(prisma) }, ['records', 'concurrency: of 20']));

    it('does not take a failed query for a missing account', async () => {
      await opened.prisma!.$executeRawUnsafe('DROP TABLE "Session"');
      const accounts = prismaAccounts(prisma.session, { usernameFields: ['data'], enabledField: false });
      await expect(accounts.findById('one')).rejects.toThrow('does not exist');
    });
  });
}

describe("errors in the shapes of the native engine's, which no test can download", () => {
  const unknown = (kind: string) => ({
    name: 'PrismaClientUnknownRequestError',
    message: `ConnectorError(ConnectorError { user_facing_error: None, kind: ${kind}, transient: false })`,
  });
  const inconsistent = (message: string) => ({ code: 'P2023', meta: { message } });
  function findThrough(error: object) {
    const fail = () => Promise.reject(error);
    return prismaAccounts({ findFirst: fail, findMany: fail, updateMany: fail }).findById(1);
  }

  it.each([
    unknown(`QueryError(ConversionError("Unable to fit integer value '4294967296' into an INT4"))`),
    unknown('QueryError(Server(MysqlError { code: 1267, message: "Illegal mix of collations" }))'),
    inconsistent('Error creating UUID, invalid length'),
  ])('finds nobody on %j', async (error) => expect(await findThrough(error)).toBeNull());

  it.each([
    unknown('QueryError(PostgresError { code: "57014", message: "QueryError(PostgresError { code: 22003" })'),
    inconsistent('Conversion failed: Value 6749308768 does not fit in an INT column'),
    { code: 'P2020', meta: { details: 'A stored value cannot be read' } },
    { name: 'PrismaClientValidationError', message: 'name: "QueryError(PostgresError { code: 22003"' },
  ])('rejects on %j', (error) => expect(findThrough(error)).rejects.toBe(error));
});
