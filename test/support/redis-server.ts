import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { available, findProgram } from './available.js';
import { reservePort } from './ports.js';

export const redisServerAvailable = () => available('redis-server', findProgram('redis-server'));

export type RedisServer = Awaited<ReturnType<typeof startRedis>>;

function launch(settings: Record<string, string | number>) {
  const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, `${value}`]);
  const child = spawn(findProgram('redis-server') as string, args, { stdio: ['ignore', 'pipe', 'inherit'] });
  const end = () => child.kill('SIGKILL');
  process.once('exit', end);
  let output = '';
  return new Promise<ChildProcess>((resolve, reject) => {
    child.stdout.on('data', (chunk) => {
      output += chunk;
      if (output.includes('Ready to accept connections')) resolve(child);
    });
    child.once('error', reject).once('close', () => {
      process.off('exit', end);
      reject(new Error(`redis-server did not start:\n${output}`));
    });
  });
}

/** A redis-server of the test's own. With `durable`, its data outlives `kill`. Call `stop` at the end. */
export async function startRedis({ durable = false, cluster = false } = {}) {
  const dir = mkdtempSync(join(tmpdir(), 'lockout-redis-'));
  const [port, busPort] = [await reservePort(), await reservePort()];
  const settings = {
    bind: '127.0.0.1',
    port,
    dir,
    save: '',
    appendonly: durable ? 'yes' : 'no',
    // With no replica to take over, a node that is slow to answer must not be voted out, which stops the Cluster.
    ...(cluster && { 'cluster-enabled': 'yes', 'cluster-port': busPort, 'cluster-node-timeout': 120_000 }),
  };
  const url = `redis://127.0.0.1:${port}`;
  let child = await launch(settings);
  const kill = async () => {
    if (child.exitCode === null && child.signalCode === null && child.kill('SIGKILL')) await once(child, 'close');
  };
  return {
    url,
    port,
    busPort,
    kill,
    freeze: () => void child.kill('SIGSTOP'),
    thaw: () => void child.kill('SIGCONT'),
    /** Kills it if it runs, and starts it again on the same port. */
    async restart() {
      await kill();
      child = await launch(settings);
    },
    /** Sends one command on a connection of its own. */
    async command(...args: (string | number)[]): Promise<any> {
      const { createClient } = await import('redis');
      const client = await createClient({ url, socket: { connectTimeout: 60_000 } }).connect();
      return client.sendCommand(args.map(String)).finally(() => client.destroy());
    },
    async stop() {
      await kill();
      rmSync(dir, { recursive: true, force: true });
    },
  };
}

/** A three-node Redis Cluster of the test's own. `url` is that of one node. */
export async function startRedisCluster() {
  const nodes = await Promise.all([0, 1, 2].map(() => startRedis({ cluster: true })));
  const stop = async () => void (await Promise.all(nodes.map((node) => node.stop())));
  const edge = (index: number) => Math.round((16384 * index) / nodes.length);
  for (const [index, node] of nodes.entries()) {
    await node.command('CLUSTER', 'ADDSLOTSRANGE', edge(index), edge(index + 1) - 1);
    await node.command('CLUSTER', 'SET-CONFIG-EPOCH', index + 1);
  }
  for (const [index, node] of nodes.entries()) {
    for (const peer of nodes.slice(0, index))
      await node.command('CLUSTER', 'MEET', '127.0.0.1', peer.port, peer.busPort);
  }
  for (let tries = 0; tries < 600; tries++) {
    const states = await Promise.all(nodes.map((node) => node.command('CLUSTER', 'INFO')));
    if (states.every((state) => `${state}`.includes('cluster_state:ok'))) return { url: nodes[0]!.url, nodes, stop };
    await sleep(100);
  }
  await stop();
  throw new Error('The Redis Cluster did not form.');
}
