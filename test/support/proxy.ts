import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

/** A TCP proxy on loopback in front of a test's server, for cutting connections. `url` is the server's, through it. */
export async function startProxy(serverUrl: string, { connectTakes = 0 } = {}) {
  const url = new URL(serverUrl);
  const target = { host: url.hostname, port: Number(url.port) };
  const sockets = new Set<Socket>();
  let state: 'up' | 'down' | 'frozen' = 'up';
  let doomed: RegExp | undefined;

  const server = createServer((client) => {
    if (state === 'down') return void client.destroy();
    const upstream = connect(target);
    let dropReply = false;
    client.on('data', (data) => {
      if (doomed?.test(data.toString())) [dropReply, doomed] = [true, undefined];
      upstream.write(data);
    });
    upstream.on('data', (data) => (dropReply ? client.destroy() : client.write(data)));
    for (const socket of [client, upstream]) {
      sockets.add(socket.setNoDelay().on('error', () => {}));
      socket.on('close', () => sockets.delete(socket) && [client.destroy(), upstream.destroy()]);
      if (state === 'frozen') socket.pause();
    }
    if (connectTakes > 0) {
      client.pause();
      setTimeout(() => client.resume(), connectTakes);
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  url.host = `127.0.0.1:${(server.address() as AddressInfo).port}`;

  function become(next: typeof state) {
    state = next;
    for (const socket of sockets) socket[({ up: 'resume', down: 'destroy', frozen: 'pause' } as const)[next]]();
  }
  return {
    url: url.href,
    become,
    /** The next request that matches reaches the server, and its connection drops in place of the reply. */
    dropReplyTo(request: RegExp) {
      doomed = request;
    },
    get dropped() {
      return doomed === undefined;
    },
    async stop() {
      become('down');
      await once(server.close(), 'close');
    },
  };
}
