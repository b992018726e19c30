import { createLockout, memoryStore } from 'passport-lockout';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { codeOf, fakeAccounts, watched } from '../../support/lockout.js';
import { backends } from '../../support/stores.js';

/** Locks the names that end in "!", and gives the others one failure. */
async function attacked(options, names: string[]) {
  const lockout = createLockout({ limit: 2, ...options });
  for (const username of [...names, ...names.filter((name) => name.endsWith('!'))]) {
    await codeOf(lockout.attempt({ username }, () => false));
  }
  return lockout;
}

async function pagesOf(lockout, query) {
  const pages: string[][] = [];
  let cursor: string | undefined;
  do {
    const { items, next } = await lockout.list({ ...query, cursor });
    pages.push(items.map(({ username }) => username));
    cursor = next;
  } while (cursor);
  return pages;
}

describe.each(backends)('a search on $name', ({ open }) => {
  it('finds accounts by their name and invented names by their key, each once', async () => {
    const { store, close } = await open();
    const names = ['alice!', 'alicia', 'malice!', 'slice', 'bob!', 'eve!', 'carol'];
    const lockout = await attacked({ store, accounts: fakeAccounts('alice!', 'alicia', 'bob!') }, names);
    onTestFinished(() => lockout.close().finally(close));
    for (const limit of [1, 2, 50]) {
      const found = await pagesOf(lockout, { search: 'LIC', limit });
      expect(found.flat().sort()).toEqual(['alice!', 'alicia', 'malice!', 'slice']);
    }
  });
});

describe('a search over locks and counters', () => {
  async function attackedNames() {
    const store = watched(memoryStore());
    const lockout = await attacked({ store }, ['a1!', 'a2', 'a3', 'b']);
    return { store, lockout };
  }

  it.each([1, 2, 3, 50])('finds both, and keeps to a limit of %i', async (limit) => {
    const pages = await pagesOf((await attackedNames()).lockout, { search: 'a', limit });
    expect(pages.flat().sort()).toEqual(['a1!', 'a2', 'a3']);
    expect(Math.max(...pages.map(({ length }) => length))).toBe(Math.min(limit, 3));
  });

  it('scans the counters once', async () => {
    const { store, lockout } = await attackedNames();
    await lockout.list({ search: 'a' });
    expect(store.calls.filter(([method, , query]) => method === 'scan' && query.kind === 'counter')).toHaveLength(1);
  });

  it('fails if the scan of the counters does', async () => {
    const { store, lockout } = await attackedNames();
    const { scan } = store;
    store.scan = async (space, query, now) => {
      const found = await scan(space, query, now);
      if (query.kind === 'counter') throw new Error('Gone');
      return found;
    };
    lockout.on('storeError', vi.fn());
    await expect(lockout.list({ search: 'a' })).rejects.toMatchObject({ code: 'STORE_UNAVAILABLE' });
  });
});
