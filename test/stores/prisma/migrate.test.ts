import { readFileSync } from 'node:fs';
import { describe, expect, it, onTestFinished } from 'vitest';
import { connect } from '../../../prisma/connect.js';
import { createDatabase } from '../../support/prisma.js';
import { slow } from '../../support/slow.js';
import { sqlBackends } from '../../support/stores.js';
import { startWorker } from '../../support/stores-processes.js';

const PROVIDERS = { sqlite: 'sqlite', postgres: 'postgresql', mariadb: 'mysql' } as Record<string, string>;

describe.each(sqlBackends)('migrations on $name', ({ name }) => {
  it('are applied once when three processes start together, and give every field of every model', async () => {
    slow();
    const { url, drop } = await createDatabase(name as any);
    onTestFinished(drop);
    const workers = [0, 1, 2].map(() => startWorker({ driver: 'prisma', url }));
    onTestFinished(async () => void (await Promise.all(workers.map((worker) => worker.kill()))));
    await Promise.all(workers.map((worker) => worker.call('configure', {})));

    const prisma = await connect(url);
    onTestFinished(() => prisma.$disconnect());
    expect(await prisma.$queryRawUnsafe('SELECT migration_name FROM _prisma_migrations ORDER BY 1')).toEqual([
      { migration_name: '0001_lockout' },
      { migration_name: '0002_example' },
    ]);
    for (const model of [prisma.lockoutRecord, prisma.lockoutLogEntry, prisma.user, prisma.session] as any[]) {
      expect(await model.findMany()).toEqual([]);
    }
    const session = { id: 'id', data: '{"a":"😀"}', expiresAt: new Date('2030-01-01T00:00:00.123Z') };
    expect(await prisma.session.create({ data: session })).toEqual(session);
  });

  it('bring a database that has only the first up to date', async () => {
    const { url, drop } = await createDatabase(name as any);
    onTestFinished(drop);
    const old = await connect(url);
    const quote = name === 'mariadb' ? '`' : '"';
    for (const table of ['User', 'Session']) await old.$executeRawUnsafe(`DROP TABLE ${quote}${table}${quote}`);
    await old.$executeRawUnsafe("DELETE FROM _prisma_migrations WHERE migration_name = '0002_example'");
    await old.$disconnect();

    const prisma = await connect(url);
    onTestFinished(() => prisma.$disconnect());
    expect(await prisma.user.findMany()).toEqual([]);
  });
});

it('opens a migrated SQLite file while another connection is writing', async () => {
  const { url, drop } = await createDatabase('sqlite');
  onTestFinished(drop);
  const writer = await connect(url);
  onTestFinished(() => writer.$disconnect());
  await writer.$transaction(async (writing) => {
    await writing.user.create({ data: { username: 'alice', passwordHash: '' } });
    const reader = await connect(url);
    expect(await reader.user.count().finally(() => reader.$disconnect())).toBe(0);
  });
});

it.each(Object.values(PROVIDERS))('the manual shows the models of %s as they are', (provider) => {
  const schema = readFileSync(`prisma/${provider}/schema.prisma`, 'utf8');
  const models = /paste from here ----\n\n(model .*})\n\n\/\/ ---- passport-lockout/s.exec(schema)?.[1] as string;
  expect(readFileSync('docs/reference/stores.md', 'utf8')).toContain(models);
});

it('refuses an unknown kind of URL without repeating it', async () => {
  await expect(connect('mongodb://user:secret@127.0.0.1/db')).rejects.toThrow(
    /^The database URL must begin with file:, postgresql: or mysql:\.$/,
  );
});
