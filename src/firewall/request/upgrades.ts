import { ServerResponse } from 'node:http';
import type { Server, Socket } from 'node:net';
import type { Firewall } from '../types.js';
import type { ClientAddresses } from './client-addresses.js';
import type { Request } from './facts.js';

type Emit = (name: string, ...args: unknown[]) => boolean;

/**
 * Puts requests for a WebSocket through the middleware, which Node hands to no framework. It wraps `emit`, since one
 * listener cannot hold back the others, and adding one would change how Node treats such requests. Gives the function
 * that undoes it.
 */
export function guardUpgrades(
  server: Server,
  middleware: Firewall['middleware'],
  addresses: ClientAddresses,
): () => void {
  const emit: Emit = server.emit;
  let guarding = true;

  const guard = (req: Request, socket: Socket, proceed: () => void): void => {
    // A reply to an earlier request is still on its way, so there is no way to answer. Browsers never do that.
    if ((socket as { _httpMessage?: unknown })._httpMessage) return void socket.destroy();
    const prototype = Object.getPrototypeOf(req);
    // As Express does, so that `req.ip` follows "trust proxy" and your own functions get the request they expect.
    const app = server.listeners('request').find((listener) => 'request' in listener && 'settings' in listener);
    if (app) Object.setPrototypeOf(req, (app as unknown as { request: object }).request);
    else if (addresses.isHiddenByProxy(req)) return void proceed();

    const drop = (): void => void socket.destroy();
    const res = new ServerResponse(req);
    res.shouldKeepAlive = false;
    res.assignSocket(socket.on('error', drop));
    res.on('finish', () => socket.destroySoon());
    middleware(req, res, (error) => {
      if (error) return void res.writeHead(500).end();
      res.detachSocket(socket.off('error', drop));
      Object.setPrototypeOf(req, prototype);
      if (!socket.destroyed) proceed();
    });
  };

  const guardedEmit: Emit = (name, ...args) => {
    if (name !== 'upgrade' || !guarding) return emit.call(server, name, ...args);
    guard(args[0] as Request, args[1] as Socket, () => emit.call(server, name, ...args));
    return true;
  };
  server.emit = guardedEmit;
  return () => {
    guarding = false;
  };
}
