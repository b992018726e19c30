import type { HourlyReport } from '../../sync/hourly-totals.js';
import type { Services } from './services.js';

type Totals = { failures: number; locks: number; bans: number };

/** The last 24 hours, over all processes. */
export interface Overview {
  totals: Totals;
  hours: ({ start: Date } & Totals)[];
  accounts: { username: string; count: number }[];
  clients: { client: string; count: number }[];
  paths: { path: string; count: number }[];
}

export async function overview(services: Services): Promise<Overview> {
  const now = services.now();
  const [lockout, firewall] = await Promise.all([
    services.has.lockout ? services.lockoutInternals.link.totals.report(now) : undefined,
    services.has.firewall ? services.firewallInternals.activity.report(now) : undefined,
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
