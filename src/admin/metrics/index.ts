import { Counter, Gauge, Registry, register } from 'prom-client';
import type { Firewall, RuleStats } from '../../firewall/types.js';
import type { Lockout } from '../../lockout/types.js';
import { checkKeys, checkMethods } from '../../options/check.js';
import { Services } from '../operations/services.js';

export interface MetricsOptions {
  lockout?: Lockout;
  firewall?: Firewall;
  /** Default: prom-client's global `register`. */
  registry?: Pick<Registry, 'getSingleMetric' | 'registerMetric'>;
}

/** Adds this process's figures to a prom-client registry. No label holds a username, an address or a path. */
export function registerMetrics(options: MetricsOptions): void {
  // Before 13, which made metrics() async, prom-client ignores `collect`, and every series would stay empty.
  if (typeof new Registry().metrics() === 'string') {
    throw new TypeError('registerMetrics needs prom-client 13 or later. Run "npm install prom-client@latest".');
  }
  checkKeys('registerMetrics', options, ['lockout', 'firewall', 'registry']);
  const services = new Services('registerMetrics', options);
  const { registry = register } = options;
  checkMethods('registerMetrics: registry', registry, ['getSingleMetric', 'registerMetric'], 'a prom-client Registry');
  if (services.has.lockout) publish(registry, services.lockoutAdmin.settings.namespace, lockoutSeries(services));
  if (services.has.firewall) publish(registry, services.firewallInternals.namespace, firewallSeries(services));
}

// Nothing here listens to `warning`, `storeError` or `configError`: a listener would silence their default reports.

function lockoutSeries({ lockout, lockoutAdmin }: Services): Series[] {
  const totals = { failures: 0, caps: 0, unlocks: 0, sprayed: 0 };
  // Each begins at zero, or Prometheus would miss its first increase.
  const locks = { account: 0, address: 0, site: 0 };
  const disables = { limit: 0, admin: 0 };
  const refusals = {
    locked: 0,
    disabled: 0,
    address: 0,
    allowlist: 0,
    busy: 0,
    faults: 0,
    full: 0,
    capped: 0,
    site: 0,
    challenge: 0,
    sprayed: 0,
  };
  lockout
    .on('failure', () => totals.failures++)
    .on('capped', () => totals.caps++)
    .on('unlocked', () => totals.unlocks++)
    .on('sprayed', () => totals.sprayed++)
    .on('locked', ({ target }) => locks[target]++)
    .on('disabled', ({ cause }) => disables[cause]++)
    .on('refused', ({ reason }) => refusals[reason]++);
  return [
    { name: 'failures_total', help: 'Wrong answers that were counted.', read: () => totals.failures },
    { name: 'locks_total', help: 'Timed locks that began.', label: 'target', read: () => locks },
    { name: 'disables_total', help: 'Accounts that were disabled or banned.', label: 'cause', read: () => disables },
    { name: 'caps_total', help: 'Names that reached the cap.', read: () => totals.caps },
    { name: 'unlocks_total', help: 'Accounts that were unlocked.', read: () => totals.unlocks },
    { name: 'refusals_total', help: 'Attempts that were turned away.', label: 'reason', read: () => refusals },
    { name: 'sprayed_total', help: 'Words that became sprayed.', read: () => totals.sprayed },
    {
      name: 'sprayed_words',
      gauge: 'max',
      help: 'Words that are sprayed now.',
      read: () => lockoutAdmin.passwords?.sprayedWords() ?? 0,
    },
    {
      name: 'site_spent',
      gauge: 'max',
      help: "1 while the site's budget is spent.",
      read: () => Number(lockoutAdmin.site?.isSpent() ?? 0),
    },
    {
      name: 'store_up',
      gauge: 'min',
      help: '0 while the store is taken to be down.',
      read: () => Number(lockoutAdmin.storeIsUp()),
    },
  ];
}

function firewallSeries({ firewall, firewallInternals }: Services): Series[] {
  const challenges = { solved: 0, failed: 0 };
  firewall.on('challenge', ({ solved }) => challenges[solved ? 'solved' : 'failed']++);
  firewallInternals.start();
  const { counters } = firewallInternals;
  const byRule = (figure: keyof Omit<RuleStats, 'id'>, name: string, help: string): Series => ({
    name: `rule_${name}_total`,
    help,
    label: 'rule',
    read: () => Object.fromEntries(counters().rules.map((rule) => [rule.id, rule[figure]])),
  });
  const all: Series[] = [
    { name: 'requests_total', help: 'Requests that the firewall saw.', read: () => counters().requests },
    { name: 'refusals_total', help: 'Requests that it turned away.', read: () => counters().refused },
    {
      name: 'bans',
      gauge: 'max',
      help: 'Bans in force, from all processes.',
      label: 'kind',
      read: () => counters().bans,
    },
    byRule('hits', 'hits', 'Requests or responses that a rule counted.'),
    byRule('bans', 'bans', 'Bans that a rule made or, in a dry run, would have made.'),
    byRule('refused', 'refusals', "Requests that a rule's bans turned away."),
    { name: 'challenges_total', help: 'Answers to challenges.', label: 'result', read: () => challenges },
    {
      name: 'store_up',
      gauge: 'min',
      help: '0 while its store is taken to be down.',
      read: () => Number(firewallInternals.storeIsUp()),
    },
    {
      name: 'config_ok',
      gauge: 'min',
      help: '0 while the last change to the config file has not loaded.',
      read: async () => Number(!(await firewallInternals.rules()).error),
    },
  ];
  return all.map((series) => ({ ...series, name: `firewall_${series.name}` }));
}

/** A value for each value of the series' label; a bare number where it has none. */
type Reading = number | Readonly<Record<string, number>>;

interface Series {
  name: string;
  help: string;
  label?: string;
  /** Makes it a gauge, and says how a cluster's workers combine: they all see one state, so a sum would be wrong. */
  gauge?: 'min' | 'max';
  read(): Reading | Promise<Reading>;
}

type MetricRegistry = Pick<Registry, 'getSingleMetric' | 'registerMetric'>;
type Published = (Counter | Gauge) & { realms?: Map<string, Series> };

/**
 * Values are read at each scrape, so that a request pays for one addition at most. Several lockouts share a metric
 * under the label `realm`, since Kubernetes claims the label `namespace`.
 */
function publish(registry: MetricRegistry, realm: string, all: readonly Series[]): void {
  for (const series of all) {
    const name = `passport_lockout_${series.name}`;
    const found = registry.getSingleMetric(name) as Published | undefined;
    const { realms } = found ?? create(registry, name, series);
    if (!realms || realms.has(realm)) {
      throw new TypeError(
        `registerMetrics: the registry already has ${name} for "${realm}". Call it once for each lockout and ` +
          'firewall, and give each its own "namespace".',
      );
    }
    realms.set(realm, series);
  }
}

function create(registry: MetricRegistry, name: string, { help, label, gauge }: Series): Published {
  const realms = new Map<string, Series>();
  async function collect(): Promise<void> {
    const readings = await Promise.all([...realms].map(async ([realm, one]) => [realm, await one.read()] as const));
    metric.reset();
    for (const [realm, reading] of readings) {
      if (typeof reading === 'number') metric.inc({ realm }, reading);
      else for (const [key, value] of Object.entries(reading)) metric.inc({ realm, [label as string]: key }, value);
    }
  }
  const settings = { name, help, labelNames: label ? ['realm', label] : ['realm'], registers: [], collect };
  const metric: Published = gauge ? new Gauge({ ...settings, aggregator: gauge }) : new Counter(settings);
  registry.registerMetric(metric);
  return Object.assign(metric, { realms });
}
