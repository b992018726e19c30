import { memoryStore } from 'passport-lockout';
import { expect, it, vi } from 'vitest';
import { ChangeFeed } from '../../src/sync/change-feed.js';
import { StoreLink } from '../../src/sync/store-link.js';
import { watched } from '../support/lockout.js';

it('follows changes during a full load, whose older pages do not undo them', async () => {
  const store = memoryStore();
  const put = (key: string, value: string) =>
    store.putMany('s', [{ key, entry: { value, expiresAt: Infinity, hold: { kind: 'ban', until: Infinity } } }], 0);
  const copy = new Map();
  const link = new StoreLink({ store: watched(store), name: 'test', now: () => 0 } as any);
  const replica = { keys: () => copy.keys(), apply: (key, value) => void copy.set(key, value) };
  const [feed, writer] = [0, 1].map(() => new ChangeFeed(link, 's', ['ban'], replica));
  await put('a', 'old');
  const page = await store.scan('s', { kind: 'ban', limit: 9 }, 0);
  let resume: (() => void) | undefined;
  vi.spyOn(store, 'scan').mockImplementationOnce(
    () =>
      new Promise((resolve) => {
        resume = () => resolve(page);
      }),
  );
  const loading = feed.sync(0);
  await vi.waitUntil(() => resume, 20_000);
  await put('a', 'new');
  writer.changed('a');
  await writer.announce();
  feed.sync(0);
  await expect.poll(() => copy.get('a')).toBe('new');
  resume!();
  await loading;
  expect(copy.get('a')).toBe('new');
});
