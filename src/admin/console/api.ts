import { STATUS_CODES } from 'node:http';
import type { Response } from 'express';
import { visibleJson } from '../operations/text.js';
import { isJson, readJson } from './body.js';
import { refuseCrossSite } from './cross-site.js';
import { Fields } from './fields.js';
import type { Problem } from './problem.js';
import { type Call, CHANGES, checkRoute, READS, send, sendExport } from './routes.js';

export const API = /^api(\/|$)/;

export async function serveApi(call: Call): Promise<void> {
  const { site, actor, route, req, res } = call;
  checkRoute(call);
  const query = Fields.ofQuery(req.url);
  if (route === 'export') return sendExport(call, query.only(['format']));
  const [read, change] = [READS.get(route), CHANGES.get(route)];
  let result = await read?.run(site, query.only(read.fields));
  if (change) {
    refuseCrossSite(req, isJson(req));
    query.only([]);
    result = await change.run(site, actor, (await readJson(req)).only(change.fields));
  }
  send(res, 200, 'application/json', `${visibleJson(result)}\n`);
}

/** As RFC 9457 has it. */
export function sendProblem(res: Response, { status, code, detail }: Problem): void {
  const hint = code === 'CONFIRMATION_NEEDED' ? ' To go ahead, send it again with "confirm": true.' : '';
  const body = { title: STATUS_CODES[status], status, code, detail: detail + hint };
  send(res, status, 'application/problem+json', `${visibleJson(body)}\n`);
}
