import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Change, Services } from '../operations/services.js';
import type { Location } from './mount.js';

/** One request of an administrator, whose name is `by`. */
export type AdminRequest = Location & {
  services: Services;
  by: string;
  caller: Change['caller'];
  req: IncomingMessage;
  res: ServerResponse;
};

export function send(res: ServerResponse, status: number, type: string, body: string): void {
  res.writeHead(status, {
    'Content-Type': `${type}; charset=utf-8`,
    'Content-Length': Buffer.byteLength(body),
    'Cache-Control': 'no-store',
    'X-Content-Type-Options': 'nosniff',
  });
  res.end(body);
}
