import * as accounts from '../../admin/operations/accounts.js';
import * as bans from '../../admin/operations/bans.js';
import { addressLocks, unlockAddress, unlockPasswords, unlockSite } from '../../admin/operations/budgets.js';
import { explain } from '../../admin/operations/explain.js';
import { accountReport } from '../../admin/operations/obstacles.js';
import { audit, overview } from '../../admin/operations/reports.js';
import type { Change, ChangeResult, Services } from '../../admin/operations/services.js';
import { badInput } from '../../errors.js';
import type { ExportFormat } from '../../firewall/types.js';
import type { Exchange } from '../../http/exchange.js';
import { type Problem, type Reply, textReply, withAdditions } from '../../http/reply.js';
import type { AddressStatus, Status } from '../../lockout/types.js';
import type { RequestInput } from './input.js';

/** One request of an administrator, whose name is `by`. `base` begins the console's links. */
export interface AdminRequest extends Pick<Change, 'by' | 'caller'> {
  exchange: Exchange;
  services: Services;
  base: string;
  route: string;
}

type ReadRoute = {
  fields: readonly string[];
  run(services: Services, input: RequestInput): Promise<object>;
  /** What the page shows beside the result. */
  forPage?(services: Services): Promise<object>;
};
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
        const state = input.optional('state') as Status['state'] | 'capped' | undefined;
        return accounts.accounts(services, {
          search: input.optional('search'),
          state,
          exists: input.flag('exists'),
          ...input.paging(),
        });
      },
    },
    account: {
      fields: ['name', 'ip'],
      run: (services, input) => accountReport(services, input.required('name'), input.optional('ip')?.trim()),
    },
    allowlist: { fields: PAGING, run: (services, input) => accounts.allowlist(services, input.paging()) },
    'address-locks': {
      fields: ['search', 'state', ...PAGING],
      run(services, input) {
        const state = input.optional('state') as AddressStatus['state'] | undefined;
        return addressLocks(services, { search: input.optional('search')?.trim(), state, ...input.paging() });
      },
    },
    policy: { fields: [], run: async (services) => explain(services.lockoutAdmin.settings) },
    bans: {
      fields: FILTERS,
      run: (services, input) => bans.bans(services, filters(input)),
      forPage: async ({ firewall }) => ({ lists: await firewall.lists() }),
    },
    lists: { fields: [], run: bans.namedLists },
    rules: { fields: [], run: (services) => services.firewallInternals.rules() },
    audit: {
      fields: ['account', ...FILTERS],
      run: (services, input) => audit(services, { account: input.optional('account'), ...filters(input) }),
    },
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
    'unlock-passwords': { fields: ['reason'], run: (services, _input, change) => unlockPasswords(services, change) },
    ban: changeRoute('target', BAN, bans.ban),
    unban: {
      fields: ['target', 'reason', 'inside'],
      run: (services, input, change) => bans.unban(services, input.required('target'), change, input.flag('inside')),
    },
    import: {
      fields: ['list', 'name', 'column', 'force', 'dryRun', ...BAN],
      run(services, input, change) {
        const flags = {
          name: input.optional('name'),
          column: input.column(),
          force: input.flag('force'),
          dryRun: input.flag('dryRun'),
        };
        return bans.importList(services, listIn(input, flags), flags, change);
      },
    },
    'remove-list': changeRoute('name', ['reason', 'confirm'], bans.removeList),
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

/** None where there is no such route. */
export function methodsOf(route: string): string[] {
  if (CHANGES.has(route)) return ['POST'];
  return READS.has(route) || route === 'export' ? ['GET', 'HEAD'] : [];
}

export async function exportReply(services: Services, input: RequestInput): Promise<Reply> {
  const format = input.required('format') as ExportFormat;
  const reply = textReply(200, await services.firewall.export(format));
  const headers = { 'Content-Disposition': `attachment; filename="${bans.EXPORT_FILES[format]}"` };
  return withAdditions(reply, { headers });
}

const CODES = [
  'BAD_INPUT',
  'CONFIRMATION_NEEDED',
  'CROSS_SITE',
  'FORBIDDEN',
  'METHOD_NOT_ALLOWED',
  'NO_FIREWALL',
  'NO_LOCKOUT',
  'NO_PASSWORD_BUDGET',
  'NO_SITE_BUDGET',
  'NOT_FOUND',
  'STORE_UNAVAILABLE',
  'UNKNOWN_ACCOUNT',
  'UNREADABLE_RECORD',
];

const OUTAGE =
  'The store or the accounts database cannot be reached. If you were making a change, it may not have been made. ' +
  'Try again shortly.';

/** A failure that the console answers itself. Any other goes to the application's error handler. */
export function problemOf(error: unknown): Problem | undefined {
  const { code = '', status, message = '' } = (error ?? {}) as { code?: string; status?: number; message?: string };
  if (!CODES.includes(code) || typeof status !== 'number') return undefined;
  return { status, code, detail: code === 'STORE_UNAVAILABLE' ? OUTAGE : message };
}
