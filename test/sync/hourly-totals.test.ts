import { memoryStore } from 'passport-lockout';
import { expect, test } from 'vitest';
import { StoreLink } from '../../src/sync/store-link.js';
import { watched } from '../support/lockout.js';

test('a write that is applied twice is added once', async () => {
  const inner = watched(memoryStore());
  const store = { ...inner, swap: (...args) => inner.swap(...args).then(() => inner.swap(...args)) };
  const { totals } = new StoreLink({ store, name: 'test', now: () => 0 } as any);
  totals.count('failures', 0);
  expect((await totals.report(0)).hours.at(-1)?.totals).toEqual({ failures: 1 });
});
