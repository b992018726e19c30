import { Counter, Gauge, type Registry } from 'prom-client';

/** A value for each value of the series' label; a bare number where it has none. */
type Reading = number | Readonly<Record<string, number>>;

export interface Series {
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
export function publish(registry: MetricRegistry, realm: string, all: readonly Series[]): void {
  for (const series of all) {
    const name = `passport_lockout_${series.name}`;
    const found = registry.getSingleMetric(name) as Published | undefined;
    const { realms } = found ?? create(registry, name, series);
    if (!realms || realms.has(realm)) {
      throw new TypeError(
        `registerMetrics: the registry already has ${name} for "${realm}". AdminRequest it once for each lockout and ` +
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
