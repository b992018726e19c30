import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { available, findProgram } from './available.js';

export const mongodAvailable = () => available('mongod', findProgram('mongod'));
export const mongoAvailable = () =>
  available('TEST_MONGO_URL or mongod', process.env.TEST_MONGO_URL || findProgram('mongod'));

/** Runs `work` on a client of its own. */
export async function withMongo<T>(url: string, work: (client: import('mongodb').MongoClient) => Promise<T>) {
  const client = new (await import('mongodb')).MongoClient(url);
  return work(client).finally(() => client.close());
}

/** A mongod of the test's own, which picks its port. Call `stop` at the end. */
export async function startMongo(...flags: string[]) {
  const dir = mkdtempSync(join(tmpdir(), 'lockout-mongo-'));
  const args = ['--bind_ip=127.0.0.1', '--port=0', `--dbpath=${dir}`, '--nounixsocket', '--wiredTigerCacheSizeGB=0.25'];
  const child = spawn(findProgram('mongod') as string, [...args, ...flags], { stdio: ['ignore', 'pipe', 'inherit'] });
  const end = () => child.kill('SIGKILL');
  process.once('exit', end);
  const closed = once(child, 'close');
  const port = await new Promise<number>((resolve, reject) => {
    let last: string[] = [];
    createInterface(child.stdout).on('line', (line) => {
      last = [...last.slice(-20), line];
      if (line.includes('"Waiting for connections"')) resolve(JSON.parse(line).attr.port);
    });
    closed.then(() => reject(new Error(`mongod did not start:\n${last.join('\n')}`)), reject);
  });
  return {
    port,
    host: `127.0.0.1:${port}`,
    url: `mongodb://127.0.0.1:${port}`,
    /** Ends it as `kill -9` does. */
    async stop() {
      process.off('exit', end);
      end();
      await closed;
      rmSync(dir, { recursive: true, force: true });
    },
  };
}

/** A replica set of the test's own. */
export async function startReplicaSet(size: number) {
  const nodes = await Promise.all(Array.from({ length: size }, () => startMongo('--replSet=test', '--oplogSize=50')));
  const members = nodes.map(({ host }, _id) => ({ _id, host }));
  const replSetInitiate = { _id: 'test', members, settings: { electionTimeoutMillis: 3000 } };
  await withMongo(`${nodes[0]!.url}/?directConnection=true`, (client) =>
    client.db('admin').command({ replSetInitiate }),
  );
  const url = `mongodb://${nodes.map(({ host }) => host)}/?replicaSet=test`;
  await withMongo(url, (client) =>
    client
      .db('ready')
      .collection('ready')
      .insertOne({}, { writeConcern: { w: size } }),
  );
  return { url, nodes, stop: async () => void (await Promise.all(nodes.map((node) => node.stop()))) };
}

/** A new database on the server of `TEST_MONGO_URL`, or else on a mongod that `drop` ends. */
export async function createMongoDatabase() {
  const dbName = `test_${randomBytes(8).toString('hex')}`;
  const url = process.env.TEST_MONGO_URL;
  if (url)
    return { url, dbName, drop: () => withMongo(url, async (client) => void (await client.db(dbName).dropDatabase())) };
  const server = await startMongo();
  return { url: server.url, dbName, drop: server.stop };
}
