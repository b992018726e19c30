import { Cluster } from 'ioredis';
import { redisStore } from 'passport-lockout/redis';
import { createCluster } from 'redis';
import { createClient as createClient3 } from 'redis3';
import { createCluster as createCluster4 } from 'redis4';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import type { Store } from '../../../src/stores/contract.js';
import { runConformance } from '../../support/conformance.js';
import { uniqueName } from '../../support/prisma.js';
import { redisServerAvailable, startRedis, startRedisCluster } from '../../support/redis-server.js';

const TOPICS = ['records', 'text', 'scans', 'counts', 'logs'];
const write = (store: Store, key: string) => store.swap('s', key, undefined, { value: 'v', expiresAt: Infinity }, 0);

describe.runIf(redisServerAvailable())('on a Cluster', () => {
  let cluster: Awaited<ReturnType<typeof startRedisCluster>>;
  beforeAll(async () => {
    cluster = await startRedisCluster();
  });
  afterAll(() => cluster.stop());

  async function nodeRedis(create: any) {
    const client = create({ rootNodes: [{ url: cluster.url }] });
    await client.connect();
    onTestFinished(() => client.disconnect());
    return client;
  }

  async function ioredis() {
    const client = new Cluster([cluster.url], { enableAutoPipelining: true, lazyConnect: true });
    await client.connect();
    onTestFinished(() => client.disconnect());
    return client;
  }

  const onEachNode = (...command: string[]) => Promise.all(cluster.nodes.map((node) => node.command(...command)));

  it.each([
    ['redis 4', () => nodeRedis(createCluster4)],
    ['redis', () => nodeRedis(createCluster)],
    ['ioredis', ioredis],
  ])('%s sends each script to the node of its keys, and none that spans slots', async (_name, connect) => {
    const store = redisStore(await connect(), { prefix: `${uniqueName()}:` });
    await onEachNode('SCRIPT', 'FLUSH');
    await onEachNode('CONFIG', 'RESETSTAT');
    for (let n = 0; n < 100; n++) expect(await write(store, `k${n}`)).toBe(true);
    await runConformance({ store }, ['records', 'counts', 'logs']);
    const errors = (await onEachNode('INFO', 'errorstats')).join().match(/(?<=errorstat_)(MOVED|CROSSSLOT|NOSCRIPT)/g);
    expect(new Set(errors)).toEqual(new Set(['NOSCRIPT']));
  });

  it("fails none of the application's commands that share an automatic pipeline of ioredis", async () => {
    const client = await ioredis();
    const store = redisStore(client, { prefix: `${uniqueName()}:` });
    const failures: string[] = [];
    const application: Promise<unknown>[] = [];
    // Beside each of the store's scripts, a command for the same node.
    const evalsha = client.evalsha.bind(client) as any;
    client.evalsha = ((sha, count, key, ...rest) => {
      application.push(client.exists(key).catch((error) => failures.push(error.message)));
      return evalsha(sha, count, key, ...rest);
    }) as any;
    for (let n = 0; n < 100; n++) await write(store, `k${n}`).catch((error) => failures.push(error.message));
    await Promise.all(application);
    expect(failures).toEqual([]);
  });
});

it.runIf(redisServerAvailable()).each([{}, { prefix: 'app:', return_buffers: true }])(
  'works through the callbacks of redis 3, with %j',
  async (options) => {
    const server = await startRedis();
    onTestFinished(server.stop);
    const client = createClient3({ url: server.url, ...options });
    onTestFinished(() => client.end(true));
    await runConformance({ store: redisStore(client) }, TOPICS);
  },
);
