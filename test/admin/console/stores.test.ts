import { describe, expect, it, onTestFinished } from 'vitest';
import { backends } from '../../support/stores.js';
import { site } from './site.js';

describe.each(backends)('on $name', ({ open }) => {
  it('pages through every name once', async () => {
    const { store, close } = await open();
    onTestFinished(close);
    const { fail, get } = await site({ lockout: { store, accounts: undefined, mode: 'timed', limit: 2 } });
    const all = Array.from({ length: 23 }, (_, index) => `user${index}`);
    for (const [index, name] of all.entries()) await fail(name, 1 + (index % 2));
    const seen: string[] = [];
    let cursor = '';
    do {
      const { body } = await get('api/accounts', { limit: 10, cursor }).expect(200);
      expect(body.items.length).toBeLessThanOrEqual(10);
      seen.push(...body.items.map((item: any) => item.username));
      cursor = body.next;
    } while (cursor);
    expect(seen.sort()).toEqual(all.sort());
  });
});
