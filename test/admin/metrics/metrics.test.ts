import { createLockout } from 'passport-lockout';
import { createFirewall } from 'passport-lockout/firewall';
import { registerMetrics } from 'passport-lockout/metrics';
import pino from 'pino';
import { AggregatorRegistry, Registry, register } from 'prom-client';
import { expect, it, onTestFinished, vi } from 'vitest';
import { HOSTILE, services, site } from '../console/site.js';

const samples = async (registry: Registry) =>
  (await registry.metrics()).replaceAll('passport_lockout_', '').split('\n');

it('counts what happens, with no name, address or path as a label', async () => {
  const config = { rules: [{ id: 'busy', limit: 1, within: '1m', banFor: '1h' }] };
  const { lockout, firewall, fail, client, outage } = await site({ config });
  const registry = new Registry();
  registerMetrics({ lockout, firewall, registry });
  expect(await samples(registry)).toContain('refusals_total{realm="default",reason="disabled"} 0');

  await fail('alice', 5, { scope: 'otp' });
  await lockout.unlock('alice');
  await firewall.ban('198.51.100.0/24');
  for (const status of [200, 429]) await client.get('/shop').set('X-Forwarded-For', '192.0.2.1').expect(status);
  await registry.metrics();
  expect(await samples(registry)).toEqual(
    expect.arrayContaining([
      'failures_total{realm="default"} 3',
      'disables_total{realm="default",cause="limit"} 1',
      'refusals_total{realm="default",reason="disabled"} 2',
      'unlocks_total{realm="default"} 1',
      'store_up{realm="default"} 1',
      'firewall_requests_total{realm="default"} 2',
      'firewall_refusals_total{realm="default"} 1',
      'firewall_bans{realm="default",kind="manual"} 1',
      'firewall_bans{realm="default",kind="automatic"} 1',
      'firewall_rule_bans_total{realm="default",rule="busy"} 1',
      'firewall_store_up{realm="default"} 1',
      'firewall_config_ok{realm="default"} 1',
    ]),
  );
  expect(await registry.metrics()).not.toMatch(/alice|otp|shop|\d+\.\d+\.\d+/);

  outage.on = true;
  await fail('bob', 1);
  expect(await samples(registry)).toContain('store_up{realm="default"} 0');
  await firewall.ban('192.0.2.9').catch(() => {});
  expect(await samples(registry)).toContain('firewall_store_up{realm="default"} 0');
});

it('counts sprayed words and their refusals', async () => {
  const { lockout, fail } = await services({ lockout: { cap: 100, perPassword: { limit: 1 }, links: 'own' } });
  const registry = new Registry();
  registerMetrics({ lockout, registry });
  await fail('alice', 3, { password: 'summer' });
  expect((await samples(registry)).filter((line) => /^[^#].*sprayed|^sprayed/.test(line))).toEqual([
    'refusals_total{realm="default",reason="sprayed"} 2',
    'sprayed_total{realm="default"} 1',
    'sprayed_words{realm="default"} 1',
  ]);
});

it('loads the bans of a firewall that nothing else has started', async () => {
  const { firewall, store, clock } = await services();
  await firewall.ban('192.0.2.1');
  const [idle, registry] = [createFirewall({ config: {}, store, now: clock.now }), new Registry()];
  onTestFinished(() => idle.close());
  registerMetrics({ firewall: idle, registry });
  await expect.poll(() => samples(registry)).toContain('firewall_bans{realm="default",kind="manual"} 1');
});

it.each([Registry.PROMETHEUS_CONTENT_TYPE, Registry.OPENMETRICS_CONTENT_TYPE])(
  'keeps realms apart in %s',
  async (type) => {
    const registry = new Registry();
    registry.setContentType(type as any);
    const staff = createLockout({ namespace: 'staff', limit: 1 });
    registerMetrics({ lockout: createLockout(), registry });
    await registry.metrics();
    registerMetrics({ lockout: staff, registry });
    await staff.attempt({ username: 'bob' }, () => false).catch(() => {});
    expect(await samples(registry)).toEqual(
      expect.arrayContaining([
        'locks_total{realm="default",target="account"} 0',
        'locks_total{realm="staff",target="account"} 1',
      ]),
    );
    expect(() => registerMetrics({ lockout: staff, registry })).toThrow(/already has/);
  },
);

it('uses the global registry unless given one, checks its options, and silences no warning', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const lockout = createLockout();
  expect(() => registerMetrics({})).toThrow(/needs "lockout"/);
  expect(() => registerMetrics({ lockout, registry: {} as any })).toThrow(/Registry/);
  registerMetrics({ lockout });
  await lockout.disable('bob');
  expect(await samples(register)).toContain('disables_total{realm="default",cause="admin"} 1');
  expect(warn).toHaveBeenCalledOnce();
});

it('has events that pino logs as they are, one line each', async () => {
  const { lockout, firewall, fail, outage } = await services({
    users: [HOSTILE],
    lockout: { limit: 1, mode: 'timed' },
  });
  const lines: string[] = [];
  const logger = pino({ serializers: { error: pino.stdSerializers.err } }, { write: (line) => lines.push(line) });
  for (const name of ['failure', 'locked', 'refused', 'disabled', 'unlocked', 'storeError'] as const) {
    lockout.on(name, (event) => logger.info(event, name));
  }
  firewall.on('banned', (event) => logger.info(event, 'banned'));
  await fail(HOSTILE, 2, { password: 'hunter2' });
  await lockout.disable(HOSTILE, { by: 'admin' });
  await lockout.unlock(HOSTILE);
  await firewall.ban('192.0.2.1', { reason: HOSTILE });
  outage.on = true;
  await lockout.status('bob').catch(() => {});

  expect(
    lines
      .join('')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
  ).toMatchObject([
    { msg: 'failure', username: HOSTILE, ip: '203.0.113.9', remaining: 0 },
    { msg: 'locked', until: '2030-01-01T00:05:00.000Z' },
    { msg: 'refused', reason: 'locked' },
    { msg: 'disabled', cause: 'admin', by: 'admin' },
    { msg: 'unlocked' },
    { msg: 'banned', target: '192.0.2.1', reason: HOSTILE },
    { msg: 'storeError', source: 'store', error: { message: 'No route' } },
  ]);
  expect(lines.join()).not.toContain('hunter2');
});

it("sums the counters of a cluster's workers, but not the state that they share", async () => {
  const { lockout, firewall, fail } = await services();
  const workers = Array.from({ length: 4 }, () => new Registry());
  for (const registry of workers) registerMetrics({ lockout, firewall, registry });
  await Promise.all([firewall.ban('192.0.2.1'), fail('alice', 1)]);
  const cluster = AggregatorRegistry.aggregate(await Promise.all(workers.map((worker) => worker.getMetricsAsJSON())));
  expect(await samples(cluster)).toEqual(
    expect.arrayContaining([
      'failures_total{realm="default"} 4',
      'firewall_bans{realm="default",kind="manual"} 1',
      ...['store_up', 'firewall_store_up', 'firewall_config_ok'].map((name) => `${name}{realm="default"} 1`),
    ]),
  );
});

it('shows capped names and a spent site budget', async () => {
  const { lockout, fail } = await services({ lockout: { mode: 'timed', cap: 15, perSite: { limit: 4 } } });
  const registry = new Registry();
  registerMetrics({ lockout, registry });
  await fail('alice', 4);
  expect(await samples(registry)).toContain('site_spent{realm="default"} 0');
  await fail('bob', 2);
  expect(await samples(registry)).toEqual(
    expect.arrayContaining([
      'caps_total{realm="default"} 1',
      'site_spent{realm="default"} 1',
      'locks_total{realm="default",target="site"} 1',
      'refusals_total{realm="default",reason="capped"} 1',
      'refusals_total{realm="default",reason="site"} 1',
    ]),
  );
  await lockout.unlockSite();
  expect(await samples(registry)).toContain('site_spent{realm="default"} 0');
});
