import type { AddressStatus, Status } from '../../lockout/types.js';
import { type Page, page } from '../../options/paging.js';
import { type AuditEntry, AuditLog, type AuditQuery } from '../../sync/audit-log.js';
import type { HourlyReport } from '../../sync/hourly-totals.js';
import { accounts, type WithExists, withExists } from './accounts.js';
import { addressLocks, type PasswordReport, passwordBudget, type SiteReport, siteBudget } from './budgets.js';
import { fillPage, type Services } from './services.js';

type Totals = { failures: number; refusals: number; locks: number; bans: number };

const SHUT_OUT_SHOWN = 10;
const NOT_OF_ACCOUNTS = /-(site|address|passwords?)$/;

/** The last 24 hours, over all processes, and how things stand now. */
export interface Overview {
  totals: Totals;
  hours: ({ start: Date } & Totals)[];
  accounts: { username: string; count: number; exists?: boolean | undefined }[];
  clients: { client: string; count: number }[];
  paths: { path: string; count: number }[];
  /** Some of the accounts and addresses that cannot log in. Absent without a lockout, or if they cannot be listed. */
  shutOut: { items: WithExists<Status>[]; addresses: AddressStatus[]; more: boolean } | undefined;
  /** Absent without `perSite`. */
  site: SiteReport | undefined;
  /** Absent without `perPassword`. */
  passwords: PasswordReport | undefined;
}

export async function overview(services: Services): Promise<Overview> {
  const now = services.now();
  const [lockout, firewall, site, passwords, shutOut] = await Promise.all([
    services.has.lockout ? services.lockoutAdmin.activity(now) : undefined,
    services.has.firewall ? services.firewallInternals.activity.report(now) : undefined,
    services.has.lockout && services.lockoutAdmin.site ? siteBudget(services) : undefined,
    services.has.lockout && services.lockoutAdmin.passwords ? passwordBudget(services) : undefined,
    // The figures are of use even while the accounts database is down.
    services.has.lockout ? listShutOut(services).catch(() => undefined) : undefined,
  ]);
  const attacked = lockout?.tops.accounts?.map(({ item, count }) => ({ username: item, count })) ?? [];
  const hours = ((lockout ?? firewall) as HourlyReport).hours.map(({ start }, index) => ({
    start,
    failures: lockout?.hours[index]?.totals.failures ?? 0,
    refusals: lockout?.hours[index]?.totals.refusals ?? 0,
    locks: lockout?.hours[index]?.totals.locks ?? 0,
    bans: firewall?.hours[index]?.totals.bans ?? 0,
  }));
  const sum = (series: keyof Totals): number => hours.reduce((total, hour) => total + hour[series], 0);
  return {
    totals: { failures: sum('failures'), refusals: sum('refusals'), locks: sum('locks'), bans: sum('bans') },
    hours,
    accounts: await withExists(services, attacked).catch(() => attacked),
    clients: firewall?.tops.clients?.map(({ item, count }) => ({ client: item, count })) ?? [],
    paths: firewall?.tops.paths?.map(({ item, count }) => ({ path: item, count })) ?? [],
    shutOut,
    site,
    passwords,
  };
}

async function listShutOut(services: Services): Promise<Overview['shutOut']> {
  const exists = services.lockoutAdmin.settings.accounts && true;
  const list = (state: Status['state']) => accounts(services, { state, exists, limit: SHUT_OUT_SHOWN });
  const [locked, disabled, addresses] = await Promise.all([
    list('locked'),
    list('disabled'),
    addressLocks(services, { state: 'locked', limit: SHUT_OUT_SHOWN }),
  ]);
  const more = [locked, disabled, addresses].some(({ next }) => next !== undefined);
  return { items: [...locked.items, ...disabled.items], addresses: addresses.items, more };
}

/** With `account`, only the entries about that account. */
export function audit(
  services: Services,
  { account, ...query }: AuditQuery & { account?: string },
): Promise<Page<AuditEntry>> {
  if (account !== undefined) return historyOf(services, account, query);
  const logs = [
    ...(services.has.lockout ? [services.lockoutAdmin.audit] : []),
    ...(services.has.firewall ? [services.firewallInternals.audit] : []),
  ];
  return AuditLog.list(logs, query);
}

async function historyOf({ lockoutAdmin }: Services, name: string, query: AuditQuery): Promise<Page<AuditEntry>> {
  const { username } = await lockoutAdmin.identify(name);
  // An entry's label has its target on a line of its own.
  const search = query.search ?? `\n${username}\n`;
  return fillPage(async (paging) => {
    const { items, next } = await AuditLog.list([lockoutAdmin.audit], { ...query, search, ...paging });
    // An account may be named like the target of one of these, as "site" is.
    return page(
      items.filter(({ target, action }) => target === username && !NOT_OF_ACCOUNTS.test(action)),
      next,
    );
  }, query);
}

/** Deletes what has expired, and gives the number of records. */
export async function prune(services: Services, onProgress: (deleted: number) => void): Promise<number> {
  const first = services.has.lockout ? await services.lockoutAdmin.prune(onProgress) : 0;
  if (!services.has.firewall) return first;
  return first + (await services.firewallInternals.prune((deleted) => onProgress(first + deleted)));
}
