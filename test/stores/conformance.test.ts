import { prismaStore } from 'passport-lockout/prisma';
import { storeConformance } from 'passport-lockout/testing';
import { afterAll, beforeAll, describe, it } from 'vitest';
import { mongodAvailable, startReplicaSet } from '../support/mongo-server.js';
import { impatientClient, uniqueName } from '../support/prisma.js';
import { redisServerAvailable, startRedisCluster } from '../support/redis-server.js';
import { attach, backends, driverBackends, type Location, type OpenStore } from '../support/stores.js';

async function connectTo(location: Location) {
  if (location.driver !== 'prisma' || !location.url.startsWith('file:')) return attach(location);
  // A busy timeout stops the whole process, and so also the other connection that it is waiting for.
  const prisma = await impatientClient(location.url);
  return { store: prismaStore(prisma), close: () => prisma.$disconnect() };
}

function conforms(open: () => Promise<OpenStore>) {
  let opened: OpenStore;
  let pair: OpenStore[] = [];
  beforeAll(async () => {
    opened = await open();
    if (opened.location) pair = [await connectTo(opened.location), await connectTo(opened.location)];
  });
  afterAll(async () => {
    for (const { close } of [...pair, opened]) await close();
  });
  const tests = storeConformance(() => ({ store: (pair[0] ?? opened).store, peer: pair[1]?.store }));
  for (const { name, run } of tests) it(name, run);
}

describe.each([...backends, ...driverBackends])('$name', ({ open }) => conforms(open));

describe.runIf(mongodAvailable())('mongodb as a replica set', () =>
  conforms(async () => {
    const { url, stop } = await startReplicaSet(3);
    const location = { driver: 'mongodb', url, dbName: 'test' } as const;
    const attached = await attach(location);
    return { ...attached, location, close: () => attached.close().finally(stop) };
  }),
);

describe.runIf(redisServerAvailable())('Redis Cluster', () => {
  let cluster: Awaited<ReturnType<typeof startRedisCluster>>;
  beforeAll(async () => {
    cluster = await startRedisCluster();
  });
  afterAll(() => cluster.stop());

  describe.each(['redis', 'ioredis'] as const)('%s', (driver) =>
    conforms(async () => {
      const location = { driver, url: cluster.url, prefix: `${uniqueName()}:`, cluster: true };
      return { ...(await attach(location)), location };
    }),
  );
});
