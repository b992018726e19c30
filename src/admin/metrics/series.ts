import type { RuleStats } from '../../firewall/types.js';
import type { Services } from '../operations/services.js';
import type { Series } from './publish.js';

// Nothing here listens to `warning`, `storeError` or `configError`: a listener would silence their default reports.

export function lockoutSeries({ lockout, lockoutInternals }: Services): Series[] {
  const { link, site } = lockoutInternals;
  const totals = { failures: 0, caps: 0, unlocks: 0 };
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
  };
  lockout
    .on('failure', () => totals.failures++)
    .on('capped', () => totals.caps++)
    .on('unlocked', () => totals.unlocks++)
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
    {
      name: 'site_spent',
      gauge: 'max',
      help: "1 while the site's budget is spent.",
      read: () => Number(site?.isSpent() ?? 0),
    },
    { name: 'store_up', gauge: 'min', help: '0 while the store is taken to be down.', read: () => Number(!link.down) },
  ];
}

export function firewallSeries({ firewall, firewallInternals }: Services): Series[] {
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
