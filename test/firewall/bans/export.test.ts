import { execFile, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { promisify } from 'node:util';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished } from 'vitest';
import { available, findProgram } from '../../support/available.js';
import { MINUTE } from '../../support/clock.js';
import { folder, open, site, TRAP } from '../site.js';

describe('export', () => {
  it('lists what is in force, once each and in order, with the time that is left', async () => {
    const { firewall, status, clock } = await site({ config: { rules: [{ ...TRAP, banFor: '2d' }] } });
    for (const ip of ['203.0.113.1', '2001:db8::1']) await status('/', { ip });
    await firewall.ban('203.0.113.1', { for: '1h', reason: '"; flush ruleset' });
    await firewall.ban('192.0.2.1', { for: '1m' });
    await firewall.ban('10.0.0.0/8');
    clock.advance(MINUTE);
    expect([await firewall.export('ipv4'), await firewall.export('ipv6')]).toEqual([
      '10.0.0.0/8\n203.0.113.1\n',
      '2001:db8::/56\n',
    ]);
    const [nft, ipset] = [await firewall.export('nftables'), await firewall.export('ipset')];
    expect(nft).toContain('10.0.0.0/8,\n      203.0.113.1 timeout 1d86340s\n');
    expect(ipset).toContain('10.0.0.0/8 timeout 0\nadd passport-lockout-v4-new 203.0.113.1 timeout 172740\n');
    expect(nft + ipset).not.toContain('ruleset');
  });

  it('gives nftables each address once, for as long as its longest ban', async () => {
    const bans = fc.array(fc.tuple(fc.nat(63), fc.integer({ min: 26, max: 32 }), fc.integer({ min: 1, max: 9 })));
    const agrees = fc.asyncProperty(bans, async (made) => {
      const { firewall, clock } = open({ config: {} });
      for (const [last, prefix, seconds] of made)
        await firewall.ban(`192.0.2.${last}/${prefix}`, { for: seconds * 1000 });
      const elements = [
        ...(await firewall.export('nftables')).matchAll(/2\.(\d+)(?:\/(\d+)|-192.0.2.(\d+))? timeout (\d)s/g),
      ];
      for (let last = 0; last < 64; last++) {
        const holding = elements.filter(
          ([, first, prefix = 32, end]) => last >= +first! && last <= +(end ?? +first! + 2 ** (32 - +prefix) - 1),
        );
        const { until } = await firewall.status(`192.0.2.${last}`);
        expect(holding.map((found) => +found[4]! * 1000)).toEqual(until ? [+until - clock.now()] : []);
      }
    });
    await fc.assert(agrees, { seed: 5, numRuns: 25 });
  });
});

const tools = ['ip', 'nft', 'ipset', 'iptables', 'ip6tables'].every((name) => findProgram(name));
const run = async (program: string, ...args: string[]) => (await promisify(execFile)(program, args)).stdout;

/** A server and a client in two new network namespaces, joined by a cable. Nothing outside them is touched. */
async function twoHosts() {
  const [server, client] = ['s', 'c'].map((role) => `lockout-${role}-${randomBytes(4).toString('hex')}`) as [
    string,
    string,
  ];
  for (const name of [server, client]) {
    await run('ip', 'netns', 'add', name);
    onTestFinished(async () => void (await run('ip', 'netns', 'delete', name)));
  }
  await run('ip', '-n', server, 'link', 'add', 'cable', 'type', 'veth', 'peer', 'name', 'cable', 'netns', client);
  for (const [name, last] of [
    [server, 1],
    [client, 2],
    [client, 3],
  ] as const) {
    await run('ip', '-n', name, 'address', 'add', `192.0.2.${last}/24`, 'dev', 'cable');
    await run('ip', '-n', name, 'link', 'set', 'cable', 'up');
  }
  const serve = "require('net').createServer((socket) => socket.end()).listen(80, '192.0.2.1', () => console.log())";
  const child = spawn('ip', ['netns', 'exec', server, process.execPath, '-e', serve]);
  onTestFinished(() => void child.kill());
  await once(child.stdout, 'data');
  await run('ip', '-n', server, 'link', 'set', 'lo', 'up');
  const connects = async (from: string, on = client) => {
    const attempt = `const end = (result) => () => { console.log(result); process.exit(); };
      require('net').connect({ host: '192.0.2.1', port: 80, localAddress: '${from}', timeout: 1500 }, end(1)).on('timeout', end(0))`;
    return (await run('ip', 'netns', 'exec', on, process.execPath, '-e', attempt)).trim() === '1';
  };
  return {
    connects,
    loopbackWorks: () => connects('127.0.0.1', server),
    onServer: (...command: string[]) => run('ip', 'netns', 'exec', server, ...command),
  };
}

describe.runIf(available('root, with ip, nft, ipset and iptables', tools && process.getuid?.() === 0))(
  'in the kernel',
  () => {
    it.each([
      {
        format: 'nftables',
        apply: ['nft', '-f'],
        own: ['nft', 'add', 'table', 'inet', 'theirs'],
        show: ['nft', 'list', 'ruleset'],
      },
      {
        format: 'ipset',
        apply: ['sh'],
        own: ['ipset', 'create', 'theirs', 'hash:ip'],
        show: ['sh', '-c', 'ipset save; iptables -S'],
      },
    ] as const)(
      'the $format script shuts out a banned host, and can be applied again',
      async ({ format, apply, own, show }) => {
        const { connects, loopbackWorks, onServer } = await twoHosts();
        const { firewall } = open({
          config: { allow: [{ ip: '192.0.2.3' }] },
          namespace: format === 'ipset' ? 'default' : 'my.site-1',
        });
        const { write } = folder();
        const load = async () => onServer(...apply, write('bans', await firewall.export(format)));
        await onServer(...own);
        await load();
        expect(await connects('192.0.2.2')).toBe(true);
        if (format === 'ipset') {
          await onServer('sh', '-c', 'iptables -I INPUT -m set --match-set passport-lockout-v4 src -j DROP');
        }

        await firewall.ban('192.0.2.2', { for: '1h' });
        await firewall.ban('198.51.100.0/24', { for: '36500d' });
        await firewall.import('198.51.100.7\n198.51.101.0/24\n255.255.255.255\n2001:db8::/56');
        await firewall.ban('127.0.0.0/8');
        await firewall.import('192.0.2.3\n203.0.113.0/24', { name: 'feed' });
        await firewall.ban('::/0', { for: '1d' });
        await load();
        await load();
        expect([await connects('192.0.2.2'), await connects('192.0.2.3')]).toEqual([false, true]);
        expect(await loopbackWorks()).toBe(true);
        const state = await onServer(...show);
        expect(state).toContain('theirs');
        expect(state).toMatch(/192\.0\.2\.2 timeout (1h|3[56]\d\d)/);
        expect(state.match(/ip saddr|-j DROP/g)).toHaveLength(1);

        await firewall.unban('192.0.2.2');
        await load();
        expect(await connects('192.0.2.2')).toBe(true);
      },
    );
  },
);
