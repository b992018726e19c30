import { badInput, LockoutError } from '../../errors.js';
import type { ExportFormat } from '../../firewall/types.js';
import type { AddressStatus, Status } from '../../lockout/types.js';
import * as accounts from '../operations/accounts.js';
import * as bans from '../operations/bans.js';
import { addressLocks, unlockAddress, unlockSite } from '../operations/budgets.js';
import { explain } from '../operations/explain.js';
import { audit, overview } from '../operations/reports.js';
import type { Change, ChangeResult, Services } from '../operations/services.js';
import type { RequestInput } from './input.js';
import { type AdminRequest, send } from './request.js';

type ReadRoute = { fields: readonly string[]; run(services: Services, input: RequestInput): Promise<object> };
type ChangeRoute = {
  fields: readonly string[];
  run(services: Services, input: RequestInput, change: Change): Promise<ChangeResult>;
};

const PAGING = ['cursor', 'limit'];
const FILTERS = ['search', 'automatic', ...PAGING];
const BAN = ['for', 'reason', 'confirm'];

const filters = (input: RequestInput) => ({
  search: input.optional('search')?.trim(),
  automatic: input.flag('automatic'),
  ...input.paging(),
});

/** Each is a page of the console, and a GET of the API. */
export const READS = new Map<string, ReadRoute>(
  Object.entries({
    overview: { fields: [], run: overview },
    accounts: {
      fields: ['search', 'state', 'exists', ...PAGING],
      run(services, input) {
        const state = input.optional('state') as Status['state'] | undefined;
        return accounts.accounts(services, {
          search: input.optional('search'),
          state,
          exists: input.flag('exists'),
          ...input.paging(),
        });
      },
    },
    account: { fields: ['name'], run: (services, input) => services.lockoutAdmin.details(input.required('name')) },
    allowlist: { fields: PAGING, run: (services, input) => accounts.allowlist(services, input.paging()) },
    'address-locks': {
      fields: ['search', 'state', ...PAGING],
      run(services, input) {
        const state = input.optional('state') as AddressStatus['state'] | undefined;
        return addressLocks(services, { search: input.optional('search')?.trim(), state, ...input.paging() });
      },
    },
    policy: { fields: [], run: async (services) => explain(services.lockoutAdmin.settings) },
    bans: { fields: FILTERS, run: (services, input) => bans.bans(services, filters(input)) },
    lists: { fields: [], run: bans.namedLists },
    rules: { fields: [], run: (services) => services.firewallInternals.rules() },
    audit: { fields: FILTERS, run: (services, input) => audit(services, filters(input)) },
  } satisfies Record<string, ReadRoute>),
);

/** Each is a form of the console, and a POST of the API. */
export const CHANGES = new Map<string, ChangeRoute>(
  Object.entries({
    unlock: {
      fields: ['name', 'reason'],
      run: (services, input, change) => accounts.unlock(services, input.names(), change),
    },
    disable: changeRoute('name', BAN, accounts.disable),
    'forget-devices': changeRoute('name', ['reason'], accounts.forgetDevices),
    allow: changeRoute('name', ['reason'], accounts.allow),
    disallow: changeRoute('name', ['reason', 'confirm'], accounts.disallow),
    'unlock-address': changeRoute('address', ['reason'], unlockAddress),
    'unlock-site': { fields: ['reason'], run: (services, _input, change) => unlockSite(services, change) },
    ban: changeRoute('target', BAN, bans.ban),
    unban: {
      fields: ['target', 'reason', 'inside'],
      run: (services, input, change) => bans.unban(services, input.required('target'), change, input.flag('inside')),
    },
    import: {
      fields: ['list', 'name', 'force', 'dryRun', ...BAN],
      run(services, input, change) {
        const flags = { name: input.optional('name'), force: input.flag('force'), dryRun: input.flag('dryRun') };
        return bans.importList(services, listIn(input, flags), flags, change);
      },
    },
    'remove-list': changeRoute('name', ['reason'], bans.removeList),
  } satisfies Record<string, ChangeRoute>),
);

function changeRoute(
  subject: 'name' | 'address' | 'target',
  fields: readonly string[],
  operation: (services: Services, subject: string, change: Change) => Promise<ChangeResult>,
): ChangeRoute {
  return {
    fields: [subject, ...fields],
    run: (services, input, change) => operation(services, input.required(subject), change),
  };
}

function listIn(input: RequestInput, { force }: bans.ImportFlags): string | Uint8Array {
  const [file, pasted] = [input.bytes('file'), input.optional('list')];
  if (file && pasted) throw badInput('Choose a file or paste a list, but not both.');
  const list = file ?? pasted ?? (force ? input.required('list') : undefined);
  if (list === undefined) throw badInput('There is nothing to import: the list is missing or empty.');
  return list;
}

/** Throws unless the route exists and the request has its method. */
export function checkRoute({ route, req, res }: AdminRequest): void {
  const methods = CHANGES.has(route) ? ['POST'] : READS.has(route) || route === 'export' ? ['GET', 'HEAD'] : [];
  if (methods.length === 0) throw new LockoutError('There is nothing at this address.', 'NOT_FOUND', 404);
  if (methods.includes(req.method ?? '')) return;
  res.setHeader('Allow', methods.join(', '));
  throw new LockoutError(`This address takes only ${methods[0]}.`, 'METHOD_NOT_ALLOWED', 405);
}

export async function sendExport({ services, res }: AdminRequest, input: RequestInput): Promise<void> {
  const format = input.required('format') as ExportFormat;
  const text = await services.firewall.export(format);
  res.setHeader('Content-Disposition', `attachment; filename="${bans.EXPORT_FILES[format]}"`);
  send(res, 200, 'text/plain', text);
}
