import { randomInt } from 'node:crypto';
import { createServer, type Server } from 'node:net';

// Below the ports that systems hand out to outgoing connections and to listen(0).
const FIRST = 12_000;
const COUNT = 1500;

const listen = (port: number) =>
  new Promise<Server | undefined>((resolve) => {
    const server = createServer().once('error', () => resolve(undefined));
    server.listen(port, '127.0.0.1', () => resolve(server.unref()));
  });

/**
 * A port for a server in another process. It stays free before that server starts and while it restarts, since this
 * process holds a partner port until it ends, which tells other test processes to choose another.
 */
export async function reservePort(): Promise<number> {
  for (let tries = 0; tries < COUNT; tries++) {
    const port = FIRST + randomInt(COUNT);
    const trial = (await listen(port + COUNT)) && (await listen(port));
    if (trial) return new Promise((resolve) => trial.close(() => resolve(port)));
  }
  throw new Error(`No port is free from ${FIRST} to ${FIRST + COUNT}.`);
}
