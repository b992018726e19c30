import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { formatBlock, parseRange } from '../../../src/address/range.js';
import { decodeText } from '../../../src/firewall/decode.js';
import { readAddressList } from '../../../src/firewall/lists/read.js';
import { slow } from '../../support/slow.js';
import { BLOCKS, SAMPLES } from '../fixtures/lists.js';
import { SAVED_AS } from '../site.js';

const read = async (list: string | Buffer) => Array.from((await readAddressList(list)).blocks, formatBlock);

it.each(Object.entries(SAMPLES))('reads %s however it is saved, and names its format', async (_, [format, text]) => {
  expect((await readAddressList(text)).format).toBe(format);
  for (const save of [String, ...Object.values(SAVED_AS)]) expect(await read(save(text))).toEqual(BLOCKS);
});

it.each<[string, string[]]>([
  ['; 192.0.2.9\n192.0.2.1 ; seen with 192.0.2.9\n192.0.2.2;spam', ['192.0.2.1', '192.0.2.2']],
  ['192.0.2.8 - 192.0.2.11\n198.51.100.0 / 24\n"192.0.2.1"', ['192.0.2.8/30', '198.51.100.0/24', '192.0.2.1']],
  ['192.0.2.1 - a scanner\n192.0.2.2,2030-01-01 12:30:45', ['192.0.2.1', '192.0.2.2']],
  ['192.0.2.0\t24\n192.0.2.1\t9\n192.0.2.3\t12', ['192.0.2.0', '192.0.2.1', '192.0.2.3']],
  ['192.0.2.0;/24', ['192.0.2.0/24']],
  ['192.0.2.1 OK\n192.0.2.2 REJECT\n192.0.2.3,allow', ['192.0.2.2']],
  ['192.0.2.77/8\n64.0.0.0/2', ['192.0.0.0/8', '64.0.0.0/2']],
  ['IP\n192.0.2.1', ['192.0.2.1']],
  ['ip,count\n', []],
  ['ip,count\n192.0.2.0,24', ['192.0.2.0']],
  ['network;prefix\n192.0.2.0;24\n198.51.100.1;', ['192.0.2.0/24', '198.51.100.1']],
  ['network,PrefixLength\n192.0.2.0,24', ['192.0.2.0/24']],
  ['network,masklength\n192.0.2.0,24', ['192.0.2.0/24']],
  ['ip,cidr_count,Prefix (bits)\n192.0.2.0,9,24', ['192.0.2.0/24']],
  ['ip,ban length,subnet_reports\n192.0.2.77,24,9', ['192.0.2.77']],
  ['{"ip":"192.0.2.77","contentLength":12}', ['192.0.2.77']],
  ['192.0.2.1;allow\n192.0.2.2;deny', ['192.0.2.2']],
  ['"From";"To"\n"192.0.2.0";"192.0.2.255"', ['192.0.2.0/24']],
  ['Notiz;Adresse\n;192.0.2.1\n;;\nx;192.0.2.2', ['192.0.2.1', '192.0.2.2']],
  [
    'Our bans,,\n,,\nwho,where,why\nx,192.0.2.1,"two\n192.0.2.9 and ""more"", lines"\ny,192.0.2.2,',
    ['192.0.2.1', '192.0.2.2'],
  ],
  ['ip,action\n192.0.2.1,Allow\n192.0.2.2,block\n# 192.0.2.3,block', ['192.0.2.2']],
  ['Start\tEnd\tNetblock\tAttacks\n192.0.2.0\t192.0.2.255\t24\t9', ['192.0.2.0/24']],
  ['{"ip":"192.0.2.0","prefix":24}\n{"ip":"198.51.100.1","action":"allow"}', ['192.0.2.0/24']],
  ['add whitelist 192.0.2.1\nAllow from 192.0.2.2', []],
])('reads %j', async (text, blocks) => expect(await read(text)).toEqual(blocks));

it.each<[string, RegExp]>([
  ['"192.0.2.0";"192.0.2.255"', /^Line 1: A second address/],
  ['192.0.2.1;192.0.2.8-192.0.2.11', /^Line 1: A second address/],
  ['192.0.2.1;spam;192.0.2.2', /^Line 1: A second address/],
  ['192.0.2.1,192.0.2.300', /^Line 1: A second address/],
  ['192.0.2.0 255.255.255.0', /^Line 1: A second address/],
  ['192.0.2.0\t192.0.2.255\t25', /^Line 1: A second address/],
  ['# x\n192.0.2.0;24', /^Line 2: Is 24 a count or a prefix length\? Write 192.0.2.0\/24/],
  ['192.0.2.0\t24\n198.51.100.1\t32\n203.0.113.1\t24', /^Line 1: Is 24 a count/],
  ['192.0.2.1\n192.0.2.77/2', /^Line 2: "192.0.2.77\/2" looks cut off/],
  ['deny 2001:db8::/3;', /^Line 1: .*looks cut off/],
  ['192.0.2.1-9', /^Line 1: .*not an IP address/],
  ['192.0.2\n192.0.2.1', /^Line 1: .*not an IP address/],
  ['oops\n192.0.2.1', /^Line 1: "oops" is not an IP address/],
  ['Your IP is rate limited', /^Line 1: .*not an IP address/],
  ['start,end\n,192.0.2.255', /^Line 2: This range has no start/],
  ['404: Not Found', /^Line 1: .*not an IP address/],
  ['<html>\n<p>Sorry, try later</p>\n</html>', /^Line 1: .*not an IP address/],
  ['Whitelisted: 192.0.2.1', /^Line 1: .*not an IP address/],
  ['source,destination\n192.0.2.1,198.51.100.1', /^Line 2: Both "source" and "destination" .*Are they a range\?/],
  ['ip,via\n192.0.2.1,\n192.0.2.2,192.0.2.3', /^Line 3: Both "ip" and "via"/],
  ['start,end\n192.0.2.1,192.0.2.2\n192.0.2.4,192.0.2', /^Line 3: .*not an IP address/],
  ['network,prefix\n192.0.2.0,24.0\n198.51.100.0,24', /^Line 2: The prefix length/],
  ['who,ip\nx,192.0.2.1\ny,', /^Line 3: There is no address under "ip"/],
  ['ticket,ip\n#7,192.0.2.1', /^Line 2: Is this a comment/],
  ['ip,why\n192.0.2.1,"open\n192.0.2.2,x', /^Line 2: A quote in this row is never closed/],
  ['ip,why\n192.0.2.1,"open\n192.0.2.2,"x', /^Line 2: A quote in this row is never closed/],
  ['allow 192.0.2.1;\ndeny 192.0.2.0/24;', /^Line 1: This line allows 192.0.2.1, but another bans 192.0.2.0\/24/],
  ['deny all;', /^Line 1: "all" is not an IP address/],
  ['ALL: 192.0.2.0/24 EXCEPT 192.0.2.1', /^Line 1: "EXCEPT"/],
  ['<RequireNone>\nRequire ip 192.0.2.1', /^Line 1: <RequireNone>/],
  ['{"cidr":"192.0.2.0/24"}\n{"cidr":"198.51', /^Line 2: This is not one whole JSON object/],
  ['{"error":"rate limited"}', /^Line 1: No field/],
])('refuses %j', async (text, cause) => {
  await expect(read(text)).rejects.toMatchObject({ code: 'BAD_INPUT', message: expect.stringMatching(cause) });
});

describe('any list', () => {
  const entry = fc.oneof(
    fc.ipV4(),
    fc.ipV6(),
    fc.tuple(fc.ipV4(), fc.integer({ min: 8, max: 32 })).map((parts) => parts.join('/')),
  );
  const remark = fc.stringMatching(/^[g-z][g-z ,;"é]{0,12}$/);
  const quoted = (text: string) => `"${text.replaceAll('"', '""')}"`;
  const styles: [header: string, line: (entry: string, remark: string) => string][] = [
    ['', (entry, remark) => `${entry} # ${remark}`],
    ['', (entry, remark) => `${entry}\t${remark}`],
    ...[',', ';', '\t'].map((mark): (typeof styles)[0] => [
      `why${mark}ip`,
      (entry, remark) => quoted(remark) + mark + entry,
    ]),
    ['', (entry) => `deny ${entry};`],
    ['', (entry) => `Require not ip ${entry}`],
    ['', (entry, remark) => `add bad ${entry} comment ${quoted(remark)}`],
    ['', (entry, why) => JSON.stringify({ why, cidr: entry })],
  ];
  const written = fc
    .tuple(fc.array(fc.tuple(entry, remark), { minLength: 1 }), fc.constantFrom(...styles))
    .map(([rows, [header, line]]) => ({
      text: [header, ...rows.map((row) => line(...row))].join('\n'),
      blocks: rows
        .flatMap(([entry]) => parseRange(entry))
        .map(formatBlock)
        .sort(),
    }));

  it('gives the same blocks in every format', async () => {
    const same = fc.asyncProperty(
      written,
      fc.constantFrom(...Object.values(SAVED_AS)),
      async ({ text, blocks }, save) => {
        expect((await read(save(text))).sort()).toEqual(blocks);
      },
    );
    await fc.assert(same, { seed: 15, numRuns: 300 });
  });

  it('is read or refused with its line, whatever is done to it', async () => {
    const survives = fc.asyncProperty(written, fc.nat(), fc.string({ maxLength: 3 }), async ({ text }, at, noise) => {
      const cut = at % text.length;
      const outcome = await read(text.slice(0, cut) + noise + text.slice(cut + 1)).catch((error) => error.message);
      expect(Array.isArray(outcome) || /^Line \d+: .* Nothing was imported\.$/s.test(outcome)).toBe(true);
      expect(outcome).not.toContain('Cannot read');
    });
    await fc.assert(survives, { seed: 15, numRuns: 300 });
  });
});

it('keeps line ends and characters whole across the chunks of a large file', () => {
  const text = 'é\n'.repeat(100_000);
  for (const start of ['', 'a', 'ab']) expect(decodeText(SAVED_AS.CRLF!(start + text)) === start + text).toBe(true);
});

it('refuses input past the limits under a heap of 256 MB, with any line ends', async () => {
  slow();
  const script = `
    const firewall = require('passport-lockout/firewall').createFirewall({ config: {} });
    const lines = (end, encoding) => Buffer.alloc(3e6 * Buffer.byteLength('198.51.100.100/32 ' + end, encoding), '198.51.100.100/32 ' + end, encoding);
    const lists = [() => lines('\\r\\n'), () => lines('\\r'), () => lines('\\r\\n', 'utf16le').subarray(0, 1e8), () => lines('\\r\\n').toString(), () => Buffer.alloc(1e8, 'é')];
    (async () => {
      for (const list of lists) console.log(await firewall.import(list(), { name: 'x' }).catch((error) => error.message));
    })();`;
  const { stdout } = await promisify(execFile)(process.execPath, ['--max-old-space-size=256', '-e', script], {
    cwd: __dirname,
  });
  expect(stdout.match(/more than 1,000,000/g)).toHaveLength(5);
});
