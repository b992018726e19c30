import type { AddressStatus, Status } from '../../lockout/types.js';
import type { HourlyReport } from '../../sync/hourly-totals.js';
import { addressLocks } from './address-locks.js';
import { accounts, type WithExists, withExists } from './listings.js';
import type { Services } from './services.js';
import { type SiteReport, siteBudget } from './site-budget.js';

type Totals = { failures: number; locks: number; bans: number };

const SHUT_OUT_SHOWN = 10;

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
}

export async function overview(services: Services): Promise<Overview> {
  const now = services.now();
  const [lockout, firewall, site, shutOut] = await Promise.all([
    services.has.lockout ? services.lockoutInternals.link.totals.report(now) : undefined,
    services.has.firewall ? services.firewallInternals.activity.report(now) : undefined,
    services.has.lockout && services.lockoutInternals.site ? siteBudget(services) : undefined,
    // The figures are of use even while the accounts database is down.
    services.has.lockout ? listShutOut(services).catch(() => undefined) : undefined,
  ]);
  const attacked = lockout?.tops.accounts?.map(({ item, count }) => ({ username: item, count })) ?? [];
  const hours = ((lockout ?? firewall) as HourlyReport).hours.map(({ start }, index) => ({
    start,
    failures: lockout?.hours[index]?.totals.failures ?? 0,
    locks: lockout?.hours[index]?.totals.locks ?? 0,
    bans: firewall?.hours[index]?.totals.bans ?? 0,
  }));
  const sum = (series: keyof Totals): number => hours.reduce((total, hour) => total + hour[series], 0);
  return {
    totals: { failures: sum('failures'), locks: sum('locks'), bans: sum('bans') },
    hours,
    accounts: await withExists(services, attacked).catch(() => attacked),
    clients: firewall?.tops.clients?.map(({ item, count }) => ({ client: item, count })) ?? [],
    paths: firewall?.tops.paths?.map(({ item, count }) => ({ path: item, count })) ?? [],
    shutOut,
    site,
  };
}

async function listShutOut(services: Services): Promise<Overview['shutOut']> {
  const exists = services.lockoutInternals.settings.accounts && true;
  const list = (state: Status['state']) => accounts(services, { state, exists, limit: SHUT_OUT_SHOWN });
  const [locked, disabled, addresses] = await Promise.all([
    list('locked'),
    list('disabled'),
    addressLocks(services, { state: 'locked', limit: SHUT_OUT_SHOWN }),
  ]);
  const more = [locked, disabled, addresses].some(({ next }) => next !== undefined);
  return { items: [...locked.items, ...disabled.items], addresses: addresses.items, more };
}
