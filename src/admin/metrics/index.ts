import { Registry, register } from 'prom-client';
import type { Firewall } from '../../firewall/types.js';
import type { Lockout } from '../../lockout/types.js';
import { checkKeys, checkMethods } from '../../options/check.js';
import { Services } from '../operations/services.js';
import { publish } from './publish.js';
import { firewallSeries, lockoutSeries } from './series.js';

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
  if (services.has.lockout) publish(registry, services.lockoutInternals.settings.namespace, lockoutSeries(services));
  if (services.has.firewall) publish(registry, services.firewallInternals.namespace, firewallSeries(services));
}
