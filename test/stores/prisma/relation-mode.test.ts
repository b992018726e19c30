import { setTimeout as sleep } from 'node:timers/promises';
import { PrismaMariaDb } from '@prisma/adapter-mariadb';
import { PrismaPg } from '@prisma/adapter-pg';
import { createLockout } from 'passport-lockout';
import { prismaStore } from 'passport-lockout/prisma';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { runConformance } from '../../support/conformance.js';
import { generateClient } from '../../support/prisma.js';
import { type OpenStore, sqlBackends } from '../../support/stores.js';

const inPrismaMode = (schema: string) => schema.replace('datasource db {', '$&\n  relationMode = "prisma"');

const servers = sqlBackends.filter(({ name }) => name !== 'sqlite');

describe.each(servers)('relationMode = "prisma" on $name', ({ name, open }) => {
  let opened: OpenStore;
  let PrismaClient: any;
  beforeAll(async () => {
    opened = await open();
    PrismaClient = await generateClient(name === 'postgres' ? 'postgresql' : 'mysql', 'relation-mode', inPrismaMode);
  });
  afterAll(() => opened.close());

  async function connect(query = '') {
    const { url } = opened.location!;
    const schema = new URL(url).searchParams.get('schema')!;
    const prisma = new PrismaClient({
      adapter: name === 'postgres' ? new PrismaPg(url, { schema }) : new PrismaMariaDb(url + query),
    });
    onTestFinished(() => prisma.$disconnect());
    await prisma.lockoutRecord.count();
    return prisma;
  }

  async function conformsUnderContention(query?: string) {
    const [store, peer] = [prismaStore(await connect(query)), prismaStore(await connect(query))];
    await runConformance({ store, peer }, ['concurrency', 'records: swap', 'records: a ']);
  }

  it('checks 5 of 200 guesses over 4 instances', async () => {
    const clients = await Promise.all([0, 1, 2, 3].map(() => connect()));
    const lockouts = clients.map((client) => createLockout({ store: prismaStore(client), onStoreError: 'deny' }));
    for (const username of ['alice', 'bob', 'carol']) {
      const wrong = vi.fn(() => sleep(5, false));
      await Promise.allSettled(Array.from({ length: 200 }, (_, n) => lockouts[n % 4]!.attempt({ username }, wrong)));
      expect(wrong).toHaveBeenCalledTimes(5);
    }
    await Promise.all(lockouts.map((lockout) => lockout.close()));
  });

  it('compares and sets atomically', () => conformsUnderContention());

  if (name !== 'mariadb') return;
  it('takes a snapshot conflict for a lost race', async ({ skip }) => {
    const known = await opened.prisma!.$queryRawUnsafe<unknown[]>("SHOW VARIABLES LIKE 'innodb_snapshot_isolation'");
    if (known.length === 0) skip('This MariaDB has no snapshot isolation.');
    await conformsUnderContention('?initSql=SET@@innodb_snapshot_isolation=ON');
  });
});
