import { mkdirSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, it } from 'vitest';
import { internalsOf } from '../../../src/firewall/internals.js';
import { folder, open, site } from '../site.js';

const rules = (id: string, limit = 1_000_000) => `rules:\n  - { id: ${id}, limit: ${limit}, within: 1h, banFor: 1m }\n`;
const inForce = async (firewall: any) => (await internalsOf(firewall).rules()).rules.map(({ id }) => id).join();
const soon = (read: () => unknown) => expect.poll(read, { timeout: 10_000 });

describe('reload', () => {
  it('follows a write in place, a rename and a symlink swap, and drops no request', async () => {
    const { path, write } = folder();
    for (const version of ['v1', 'v2']) mkdirSync(join(path, version));
    write('v1/rules.yaml', rules('first'));
    symlinkSync('v1', join(path, 'current'));
    const { firewall, status, events } = await site({ config: join(path, 'current/rules.yaml') });
    const seen = new Set();
    let running = true;
    const traffic = (async () => {
      while (running) seen.add(await status());
    })();

    write('v1/rules.yaml', rules('again'));
    await soon(() => inForce(firewall)).toBe('again');
    renameSync(write('v1/.swap', rules('renamed')), join(path, 'v1/rules.yaml'));
    await soon(() => inForce(firewall)).toBe('renamed');
    write('v2/rules.yaml', rules('swapped'));
    symlinkSync('v2', join(path, 'next'));
    renameSync(join(path, 'next'), join(path, 'current'));
    await soon(() => inForce(firewall)).toBe('swapped');

    running = false;
    await traffic;
    expect([seen, events.reloaded!.length, events.configError]).toEqual([new Set([200]), 3, []]);
  });

  it('keeps the last good rules through a broken edit, and counters through a good one', async () => {
    const { write } = folder();
    const file = write('a.yaml', rules('r', 10));
    const { firewall, statuses, events } = await site({ config: [file, write('b.yaml', rules('fallback'))] });
    await statuses(3);
    write('a.yaml', `${rules('r', 4)}silentAfter: lots\n`);
    await soon(() => events.configError).toMatchObject([
      { file, line: 3, cause: expect.stringMatching(/^silentAfter must be/) },
    ]);
    expect(await internalsOf(firewall).rules()).toMatchObject({ file, error: { line: 3 }, rules: [{ id: 'r' }] });
    write('a.yaml', rules('r', 4));
    await soon(async () => (await internalsOf(firewall).rules()).error).toBeUndefined();
    expect(await statuses(2)).toEqual([200, 429]);
  });
});

describe('a list of files', () => {
  it('takes the first that loads, and follows files that come and go', async () => {
    const { path, write } = folder();
    const files = [join(path, 'a.yaml'), write('b.yaml', 'rules: 3'), pathToFileURL(write('c.yaml', rules('c')))];
    const { firewall, events } = await site({ config: files });
    expect([await inForce(firewall), events.configError]).toMatchObject(['c', [{ file: files[1], line: 1 }]]);
    write('a.yaml', rules('a'));
    await soon(() => inForce(firewall)).toBe('a');
    rmSync(files[0]!);
    await soon(() => inForce(firewall)).toBe('c');
  });

  it('rejects ready if none loads, and lets no request through until one does', async () => {
    const { path, write } = folder();
    const { firewall } = open({ config: [join(path, 'a.yaml'), write('b.json', '{')] });
    await expect(firewall.ready).rejects.toThrow(/a\.yaml: There is no such file.*b\.json, line 1/);
    const req: any = { headers: {}, socket: { remoteAddress: '192.0.2.1' } };
    const outcome = () => new Promise((next) => firewall.middleware(req, {} as any, next));
    expect(await outcome()).toMatchObject({ code: 'BAD_CONFIG' });
    write('b.json', '{}');
    await soon(outcome).toBeUndefined();
  });
});
