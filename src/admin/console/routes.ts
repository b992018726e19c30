import type { Request, Response } from 'express';
import { badInput, LockoutError } from '../../errors.js';
import type { ExportFormat } from '../../firewall/types.js';
import type { Status } from '../../lockout/types.js';
import * as accounts from '../operations/accounts.js';
import * as addresses from '../operations/addresses.js';
import { explain } from '../operations/explain.js';
import { audit, overview } from '../operations/records.js';
import type { Actor, Site } from '../operations/site.js';
import type { Fields } from './fields.js';

/** One request of an administrator. `route` is its path within the console or the API. */
export type Call = { site: Site; actor: Actor; route: string; req: Request; res: Response };

type Read = { fields: readonly string[]; run(site: Site, input: Fields): Promise<object> };
type Change = { fields: readonly string[]; run(site: Site, actor: Actor, input: Fields): Promise<accounts.Outcome> };

const PAGING = ['cursor', 'limit'];
const FILTERS = ['search', 'automatic', ...PAGING];
const BAN = ['for', 'reason', 'confirm'];

const filters = (input: Fields) => ({
  search: input.optional('search')?.trim(),
  automatic: input.flag('automatic'),
  ...input.paging(),
});

/** Each is a page of the console, and a GET of the API. */
export const READS = new Map<string, Read>(
  Object.entries({
    overview: { fields: [], run: overview },
    accounts: {
      fields: ['search', 'state', ...PAGING],
      run(site, input) {
        const state = input.optional('state') as Status['state'] | undefined;
        return accounts.accounts(site, { search: input.optional('search'), state, ...input.paging() });
      },
    },
    account: { fields: ['name'], run: (site, input) => accounts.account(site, input.required('name')) },
    allowlist: { fields: PAGING, run: (site, input) => accounts.allowlist(site, input.paging()) },
    policy: { fields: [], run: async (site) => explain(site.engine.settings) },
    bans: { fields: FILTERS, run: (site, input) => addresses.bans(site, filters(input)) },
    rules: { fields: [], run: (site) => site.internals.rules() },
    audit: { fields: FILTERS, run: (site, input) => audit(site, filters(input)) },
  } satisfies Record<string, Read>),
);

/** Each is a form of the console, and a POST of the API. */
export const CHANGES = new Map<string, Change>(
  Object.entries({
    unlock: {
      fields: ['name', 'reason'],
      run: (site, actor, input) => accounts.unlock(site, actor, input.names(), input.terms()),
    },
    disable: on('name', BAN, accounts.disable),
    'forget-devices': on('name', ['reason'], accounts.forgetDevices),
    allow: on('name', ['reason'], accounts.allow),
    disallow: on('name', ['reason', 'confirm'], accounts.disallow),
    ban: on('target', BAN, addresses.ban),
    unban: on('target', ['reason'], addresses.unban),
    import: {
      fields: ['list', ...BAN],
      run: (site, actor, input) => addresses.importBans(site, actor, listIn(input), input.terms()),
    },
  } satisfies Record<string, Change>),
);

function on(
  subject: 'name' | 'target',
  fields: readonly string[],
  operation: (site: Site, actor: Actor, subject: string, terms: accounts.Terms) => Promise<accounts.Outcome>,
): Change {
  return {
    fields: [subject, ...fields],
    run: (site, actor, input) => operation(site, actor, input.required(subject), input.terms()),
  };
}

function listIn(input: Fields): string | Uint8Array {
  const [file, pasted] = [input.bytes('file'), input.optional('list')];
  if (file && pasted) throw badInput('Choose a file or paste a list, but not both.');
  const list = file ?? pasted;
  if (list === undefined) throw badInput('There is nothing to import: the list is missing or empty.');
  return list;
}

/** Throws unless the route exists and the request has its method. */
export function checkRoute({ route, req, res }: Call): void {
  const methods = CHANGES.has(route) ? ['POST'] : READS.has(route) || route === 'export' ? ['GET', 'HEAD'] : [];
  if (methods.length === 0) throw new LockoutError('There is nothing at this address.', 'NOT_FOUND', 404);
  if (methods.includes(req.method)) return;
  res.setHeader('Allow', methods.join(', '));
  throw new LockoutError(`This address takes only ${methods[0]}.`, 'METHOD_NOT_ALLOWED', 405);
}

export async function sendExport({ site, res }: Call, input: Fields): Promise<void> {
  const format = input.required('format') as ExportFormat;
  const text = await site.firewall.export(format);
  res.attachment(addresses.EXPORT_FILES[format]);
  send(res, 200, 'text/plain', text);
}

export function send(res: Response, status: number, type: string, body: string): void {
  res.status(status).set({
    'Content-Type': `${type}; charset=utf-8`,
    'Content-Length': String(Buffer.byteLength(body)),
    'Cache-Control': 'no-store',
    'X-Content-Type-Options': 'nosniff',
  });
  res.end(body);
}
