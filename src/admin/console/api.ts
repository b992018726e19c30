import { type ServerResponse, STATUS_CODES } from 'node:http';
import { visibleJson } from '../operations/text.js';
import { isJson, readJson } from './body.js';
import { refuseCrossSite } from './cross-site.js';
import { RequestInput } from './input.js';
import type { Problem } from './problem.js';
import { type AdminRequest, send } from './request.js';
import { CHANGES, checkRoute, READS, sendExport } from './routes.js';

export const API = /^api(\/|$)/;

export async function serveApi(request: AdminRequest): Promise<void> {
  const { services, route, req, res } = request;
  checkRoute(request);
  const query = RequestInput.ofQuery(req.url);
  if (route === 'export') return sendExport(request, query.only(['format']));
  const [read, change] = [READS.get(route), CHANGES.get(route)];
  let result = await read?.run(services, query.only(read.fields));
  if (change) {
    refuseCrossSite(req, isJson(req));
    query.only([]);
    const input = (await readJson(req)).only(change.fields);
    result = await change.run(services, input, input.change(request));
  }
  send(res, 200, 'application/json', `${visibleJson(result)}\n`);
}

/** As RFC 9457 has it. */
export function sendProblem(res: ServerResponse, { status, code, detail }: Problem): void {
  const hint = code === 'CONFIRMATION_NEEDED' ? ' To go ahead, send it again with "confirm": true.' : '';
  const body = { title: STATUS_CODES[status], status, code, detail: detail + hint };
  send(res, status, 'application/problem+json', `${visibleJson(body)}\n`);
}
