import type { Page } from '../../options/paging.js';
import { type AuditEntry, AuditLog, type AuditQuery } from '../../sync/audit-log.js';
import type { HourlyReport } from '../../sync/hourly-totals.js';
import type { Site } from './site.js';

type Totals = { failures: number; locks: number; bans: number };

/** The last 24 hours, over all processes. */
export interface Overview {
  totals: Totals;
  hours: ({ start: Date } & Totals)[];
  accounts: { username: string; count: number }[];
  clients: { client: string; count: number }[];
  paths: { path: string; count: number }[];
}

export async function overview(site: Site): Promise<Overview> {
  const now = site.now();
  const [lockout, firewall] = await Promise.all([
    site.has.lockout ? site.engine.context.link.totals.report(now) : undefined,
    site.has.firewall ? site.internals.activity.report(now) : undefined,
  ]);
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
    accounts: lockout?.tops.accounts?.map(({ item, count }) => ({ username: item, count })) ?? [],
    clients: firewall?.tops.clients?.map(({ item, count }) => ({ client: item, count })) ?? [],
    paths: firewall?.tops.paths?.map(({ item, count }) => ({ path: item, count })) ?? [],
  };
}

export function audit(site: Site, query: AuditQuery): Promise<Page<AuditEntry>> {
  const logs = [
    ...(site.has.lockout ? [site.engine.context.link.audit] : []),
    ...(site.has.firewall ? [site.internals.audit] : []),
  ];
  return AuditLog.list(logs, query);
}

/** Deletes what has expired, and gives the number of records. */
export async function prune(site: Site, onProgress: (deleted: number) => void): Promise<number> {
  const first = site.has.lockout ? await site.engine.context.link.pruner.run(onProgress) : 0;
  return first + (site.has.firewall ? await site.internals.prune((deleted) => onProgress(first + deleted)) : 0);
}
