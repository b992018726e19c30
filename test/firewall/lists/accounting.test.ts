import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { formatBlock } from '../../../src/address/range.js';
import { readAddressList } from '../../../src/firewall/lists/read.js';
import { open, SAVED_AS } from '../site.js';

const [A, B, NET] = ['192.0.2.1', '192.0.2.2', '203.0.113.0'];

/** The blocks, and then what was left out, as `reason count@first`. */
async function read(list: string | Buffer, column?: string | number) {
  const { blocks, leftOut = [] } = await readAddressList(list, column);
  return [
    ...Array.from(blocks, formatBlock),
    ...leftOut.map(({ reason, count, first }) => `${reason} ${count}@${first}`),
  ];
}

/** The same list as another program would save it. */
function variantsOf(text: string, isTable: boolean) {
  const separated = isTable ? [';', '\t', '|', ' , '].map((mark) => text.replaceAll(',', mark)) : [];
  const decorated = isTable ? [`Our bans\n\n${text}`, text.replaceAll('\n', '\n,,\n')] : [];
  const saved = Object.values(SAVED_AS).map((save) => save(text));
  return [text.toUpperCase(), text.toLowerCase(), ...separated, ...decorated, ...saved];
}

const withoutLines = (outcome: string[]) => outcome.map((one) => one.replace(/@\d+$/, ''));

it.each<[string, string[], (string | number)?]>([
  [`${A} spam\n${B} user root not allowed`, [A, B]],
  [`${A} access denied\n${B} Allowed methods exceeded`, [A, B]],
  [`${A},Bad\n${B},Method Not Allowed`, [A, B]],
  [`${A},"spam, trusted, old"\n${B} ; seen, trusted`, [A, B]],
  [`ip,event\n${A},Failed\n${B},Accepted`, [A, B]],
  [`ip,status,is_tor\n${A},online,true\n${B},offline,false`, [A, B]],
  [`ip,blocked\n${A},2030-01-01\n${B},2030-01-02`, [A, B]],
  [`add untrusted ${B}`, [B]],
  [`add not-allowed ${B}`, [B]],

  [`ip,Blocked\n${A},yes\n${B},no`, [A, 'allowed 1@3']],
  [`ip,should_block\n${A},1\n${B},0`, [A, 'allowed 1@3']],
  [`ip,Blocked (Y/N)\n${A},WAHR\n${B},FALSCH`, [A, 'allowed 1@3']],
  [`# ip,blocked\n${A},yes\n${B},no`, [A, 'allowed 1@3']],
  [`ip blocked\n${A} yes\n${B} no`, [A, 'allowed 1@3']],
  [`ip,Status\n${A},Active\n${B},Unblocked`, [A, 'allowed 1@3']],
  [`ip,isWhitelisted\n${A},FALSE\n${B},TRUE`, [A, 'allowed 1@3']],
  [`ip,type\n${A},spam\n${B},whitelist`, [A, 'allowed 1@3']],
  [`${A},blocked\n${B},allowed`, [A, 'allowed 1@2']],
  [`${A} tcp deny\n${B} tcp allow`, [A, 'allowed 1@2']],
  [`${A} REJECT go away\n${B} OK a friend`, [A, 'allowed 1@2']],
  [`${A} 1;\n${B} 0;`, [A, 'allowed 1@2']],
  [`ALL: ${A}\nsshd: ${B} : allow`, [A, 'allowed 1@2']],
  [`${A} # like ${NET}\n# ${B}\n// ${B}`, [A, 'comment 2@2']],

  [`create bad hash:ip netmask 24\nadd bad ${NET}`, [`${NET}/24`]],
  [`add blacklist ${A}\nadd whitelist ${B}`, [A, 'allowed 1@2']],
  [`add blacklist ${A}\nadd office ${B}`, [A, 'other-set 1@2'], 'blacklist'],
  [`add ssh ${A}\nadd web ${B}`, [A, B], 'ssh, web'],

  [`network,prefix length\nNetz,Länge\n${NET},24`, [`${NET}/24`]],
  [`network,prefix length\n${A},\n${NET},24`, [A, `${NET}/24`]],
  [`network,mask\n${NET},255.255.255.0`, [`${NET}/24`]],
  [`# Firstseen,DstIP,DstPort\n2030-01-01 10:00:00,${A},443`, [A]],
  [`id,value\n1,${A}:443\n2,Ip:${B}\n3,Range:${NET}/24`, [A, B, `${NET}/24`]],
  [`source,target\n${A},${B}`, [B], 'target'],
  [`${A},${B}`, [B], 2],
  [`${NET} - 203.0.113.255 , 100 , x`, [`${NET}/24`]],
  [`${NET} - 203.0.113.255 , 200 , x`, [`${NET}/24`], 1],

  [`<Limit GET POST>\nOrder allow,deny\nAllow from all\nDeny from ${A}\n</Limit>`, [A]],
  [`<Location "/a">\nRequire not ip 203.0.113\n</Location>`, [`${NET}/24`]],
  [`<Files ~ "x$">\nDeny from ${NET}/255.255.255.0\n</Files>`, [`${NET}/24`]],
  ['Deny from 198\n', ['198.0.0.0/8']],
])('reads %j, however it is saved', async (text, expected, column) => {
  expect(await read(text, column)).toEqual(expected);
  for (const variant of variantsOf(text, /^[\w ]+,/.test(text))) {
    expect(withoutLines(await read(variant, column)), String(variant)).toEqual(withoutLines(expected));
  }
});

it.each<[unknown, string[], string?]>([
  [
    [A, `${NET}/24`],
    [A, `${NET}/24`],
  ],
  [{ meta: { count: 1 }, data: [{ ipAddress: A, score: 100 }] }, [A]],
  [
    [
      { ip: A, isWhitelisted: false },
      { ip: B, isWhitelisted: true },
    ],
    [A, 'allowed 1@2'],
  ],
  [[{ source: A, target: B }], [B], 'target'],
])('reads the JSON %j', async (value, expected, column) => {
  for (const indent of [0, 2]) expect(await read(JSON.stringify(value, null, indent), column)).toEqual(expected);
});

it.each<[string, RegExp, (string | number)?]>([
  [`${A} we block\n${B} we do not allow`, /^Line 2: Does "allow" exempt this address\?/i],
  [`${A} blocked\n${B} accept header missing`, /^Line 2: Does "accept" exempt/i],
  [`ip,event\n${A},Failed\n${B},Allowed`, /^Line 3: Does "Allowed" under "event" exempt/i],
  [`ip,event\n${A},Rejected\n${B},Accepted`, /^Line 3: Does "Accepted" under "event" exempt/i],
  [`ip,action\n${A},Block\n${B},Pass`, /^Line 3: Does "Pass" under "action" exempt/i],
  [`ip,Blocked\n${A},x\n${B},`, /^Line 3: Does the empty cell under "Blocked" exempt/i],
  [`${NET} - 203.0.113.255 , 200 , x`, /^Line 1: Is 200 a count, or a level of ipfilter.dat/],
  [`# range,level,why\n${NET}-203.0.113.255,200,x`, /^Line 2: Is 200 a count, or a level/],
  [`add blacklist ${A}\nadd office ${B}`, /^Line 2: The file has the sets "blacklist" and "office".*"column"/i],
  [`add blacklist ${A}`, /had no column or set "office"/, 'office'],
  [`network,prefix length\n${A},\n192.0.2.3,\n${NET},`, /^Line 4: The prefix length is empty/],
  ['network,prefix length\n203.0.113.64,', /^Line 2: The prefix length is empty/],
  [`Deny from ${A}\nDeny from 19`, /^Line 2: This line looks cut off/],
  [`Kept: ${A}`, /^Line 1: "Kept:" is not an IP address/i],
  [`source,target\n${A},${B}`, /^Line 2: There is no column "ip". Give one of "source", "target"/i, 'ip'],
  [`["${A}", "oops"]`, /^Item 2: "oops" is not an IP address/i],
  [`[{"source": "${A}", "target": "${B}"}]`, /^Item 1: Both "source" and "target".*"column"/i],
  [`["${A}", "192.0`, /^Line 1: This is not one whole JSON object/],
  [A, /The column must be a name, or a number from 1 up/, 0],
])('refuses %j, in any letter case', async (text, cause, column) => {
  for (const variant of [text, text.toUpperCase(), text.toLowerCase()]) {
    await expect(read(variant, column)).rejects.toMatchObject({
      code: 'BAD_INPUT',
      message: expect.stringMatching(cause),
    });
  }
});

it('gives what was left out in its result, with a name and without', async () => {
  const { firewall } = open({ config: {} });
  const list = `source,target,blocked\n${NET},${A},yes\n${NET},${B},no`;
  const leftOut = [{ reason: 'allowed', count: 1, first: 3 }];
  expect(await firewall.import(list, { column: 'target' })).toEqual({ added: 1, skipped: 0, format: 'table', leftOut });
  expect(await firewall.import(list, { column: 2, name: 'feed' })).toMatchObject({ added: 1, leftOut });
  expect(await firewall.export('ipv4')).toBe(`${A}\n`);
  await expect(firewall.import(`allow ${A};`, { name: 'feed' })).rejects.toThrow(/allows or comments out all/);
});

describe('whatever stands around the addresses', () => {
  const word = fc.constantFrom(
    ...'allow allowed Accepted OK deny blocked Unblocked not yes no 0 1 24 200 spam trusted ip status "'.split(' '),
  );
  const remark = fc
    .tuple(fc.array(word, { maxLength: 3 }), fc.constantFrom(' ', ',', ';', '\t'))
    .map(([words, mark]) => words.map((one) => mark + one).join(''));
  type Style = (ip: string, remark: string) => string;
  const styles: Style[] = [
    (ip, remark) => ip + remark,
    (ip, remark) => `${ip},${remark.slice(1)}`,
    (ip, remark) => `x,${ip}${remark}`,
    (ip, remark) => `#${remark} ${ip}`,
    (ip, remark) => `${ip} #${remark}`,
    (ip) => `deny ${ip};`,
    (ip) => `allow ${ip};`,
    (ip) => `Require ip ${ip}`,
    (ip) => `<Location ${ip}>`,
    (ip, remark) => `ALL: ${ip} :${remark}`,
    (ip, remark) => `add bad ${ip} comment${remark}`,
    (ip) => `create bad hash:ip range ${ip}`,
    (ip, remark) => JSON.stringify({ ip, status: remark.slice(1) }),
    (ip) => JSON.stringify({ type: 'metadata', note: `from ${ip}` }),
  ];
  const style = fc.constantFrom(...styles);
  const list = fc.record({
    header: fc.constantFrom('', '', 'ip,status', 'why,ip,blocked', '# ip,action', 'Title\nip;allowed'),
    usual: style,
    rows: fc.array(fc.tuple(fc.option(style, { freq: 2 }), remark), { minLength: 1, maxLength: 5 }),
  });

  it('each line is banned, or counted, or refuses the list with its number', async () => {
    const seen = { banned: 0, counted: 0, refused: 0 };
    const accounted = fc.asyncProperty(list, async ({ header, usual, rows }) => {
      const ips = rows.map((_, index) => `192.0.2.${2 * index + 1}`);
      const lines = [...header.split('\n'), ...rows.map(([own, remark], at) => (own ?? usual)(ips[at]!, remark))];
      const outcome = await readAddressList(lines.join('\n')).catch((error: Error) => error);
      if (outcome instanceof Error) {
        const [, line] = /^Line (\d+): .{10,} Nothing was imported\.$/s.exec(outcome.message)!;
        expect(lines[Number(line) - 1]).toBeTruthy();
        expect(outcome.message).not.toMatch(/Cannot read|undefined/);
        seen.refused++;
        return;
      }
      const banned = Array.from(outcome.blocks, formatBlock);
      const counted = (outcome.leftOut ?? []).reduce((sum, { count }) => sum + count, 0);
      expect(ips.filter((ip) => banned.includes(ip))).toEqual(banned);
      expect(banned.length + counted).toBe(ips.length);
      seen.banned += banned.length;
      seen.counted += counted;
    });
    await fc.assert(accounted, { seed: 23, numRuns: 2000 });
    expect(Math.min(...Object.values(seen))).toBeGreaterThan(200);
  });
});
