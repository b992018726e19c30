import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { createFirewall } from 'passport-lockout/firewall';
import { describe, expect, it } from 'vitest';
import { stringify } from 'yaml';
import schema from '../../../firewall.schema.json' with { type: 'json' };
import { internalsOf } from '../../../src/firewall/internals.js';
import { BUILT_IN_CONDITIONS } from '../../../src/firewall/rules/conditions.js';
import { checkConfig } from '../../../src/firewall/rules/config/check.js';
import { PRESETS } from '../../../src/firewall/rules/config/read.js';
import { folder, open, SAVED_AS, SECRET, site, TRAP } from '../site.js';

const fixture = (name: string) => join(__dirname, '../fixtures', name);
const textOf = (name: string) => readFileSync(fixture(name), 'utf8');
const check = (name: string, content: string | Buffer, sample?: object) =>
  checkConfig(folder().write(name, content), sample);
const xml = (body: string) =>
  `<cinderellaXmlConfig whitelistMinutes="1" blacklistMinutes="1">\n${body}\n</cinderellaXmlConfig>`;
const xmlRule = (body: string, id = 'a') =>
  `<rule id="${id}" identifierType="IP" requests="1" minutes="1">${body}</rule>`;
const RULE = 'rules:\n  - id: a\n    limit: 1\n    within: 1m\n    banFor: 1m\n';

describe.each(['rules.yaml', 'rules.json', 'rules.xml'])('%s', (name) => {
  it('loads into the same model as the others', async () => {
    const { allow, rules } = await checkConfig(fixture(name));
    expect([...allow, ...rules].map(({ description }) => description)).toEqual([
      'the path matches ^/health$',
      'the address is in 192.0.2.0-192.0.2.99',
      'header user-agent matches Searchbot and the hostname matches \\.search\\.example$',
      'Bans an address for 10 minutes, after more than 60 requests in 1 minute where there is no session. A challenge lifts the ban.',
      'Bans a session for 10 minutes, after more than 3 requests in 5 minutes where (param q matches ^\\Qa&b\\E or header x-tag matches (?i)scan) and not (attribute plan matches paid). A challenge lifts the ban.',
    ]);
  });

  it.each(Object.keys(SAVED_AS))('reads the same when saved with %s', async (way) => {
    expect(await check(name, SAVED_AS[way]!(textOf(name)))).toEqual(await checkConfig(fixture(name)));
  });

  it('loads or names the file and the line, whatever is done to it', async () => {
    const text = textOf(name);
    const { write } = folder();
    const junk = fc.string({ unit: fc.constantFrom(...'{}[]<>&*!:,-#"\'\\/\n\t 0a\0'), maxLength: 3 });
    const edits = fc.asyncProperty(fc.nat(text.length), fc.nat(12), junk, async (at, cut, inserted) => {
      const file = write(name, text.slice(0, at) + inserted + text.slice(at + cut));
      await checkConfig(file).catch((error) => {
        expect(error).toMatchObject({ code: 'BAD_CONFIG', problem: { file, line: expect.any(Number) } });
      });
    });
    await fc.assert(edits, { seed: 5, numRuns: 250 });
  });
});

describe('forms that people write', () => {
  it('reads tabs and comments in JSON', async () => {
    const text = `// rules\n${textOf('rules.json').replaceAll('  ', '\t').replace('"allow"', '/* a\nb */ "allow"')}`;
    expect(await check('a.json', text)).toEqual(await checkConfig(fixture('rules.json')));
  });

  it('reads the encoding that XML declares', async () => {
    const bytes = Buffer.from(textOf('rules.xml').replace('UTF-8', 'ISO-8859-1'), 'latin1');
    expect((await check('a.xml', bytes)).rules[1]?.id).toBe('café');
  });

  it('reads values in any letter case, anchors, merges and emptied lists', async () => {
    const text =
      'allow:\npresets: [Failed-Logins]\nrules:\n- &a {id: a, by: IP, limit: 1, within: 1H, banFor: Forever}\n- {<<: *a, id: b}';
    const { rules } = await check('a.yml', text);
    expect(rules.map(({ id }) => id)).toEqual(['failed-logins', 'a', 'b']);
    expect(rules[2]?.description).toBe('Bans an address for good, after more than 1 request in 1 hour.');
  });

  it('gives the same rules from an object, from YAML and from JSON', async () => {
    const word = fc.stringMatching(/^[a-z][\w #:'"/-]{0,8}$/);
    const { condition } = fc.letrec((tie) => ({
      condition: fc.oneof(
        { maxDepth: 3 },
        fc.record(
          { path: word, ip: fc.oneof(fc.ipV4(), fc.ipV6()), session: fc.boolean() },
          { requiredKeys: ['path'] },
        ),
        fc.record({ any: fc.array(tie('condition'), { maxLength: 3 }), not: tie('condition') }),
      ),
    }));
    const same = fc.asyncProperty(condition, async (when: any) => {
      const config = { rules: [{ ...TRAP, when }] };
      const [{ description }] = (await internalsOf(open({ config }).firewall).rules()).rules as any;
      expect((await check('a.yaml', stringify(config))).rules).toEqual([{ id: 'trap', description }]);
      expect((await check('a.json', JSON.stringify(config))).rules).toEqual([{ id: 'trap', description }]);
    });
    await fc.assert(same, { seed: 5, numRuns: 40 });
  });
});

describe('a broken file names the line and the cause', () => {
  const laughs = Array.from({ length: 30 }, (_, n) => `k${n + 1}: &a${n + 1} [*a${n}, *a${n}, *a${n}]`).join('\n');
  const nested = (depth: number) => `allow:\n- ${'{all: ['.repeat(depth - 1)}{path: a}${']}'.repeat(depth - 1)}`;

  it.each<[string, string | Buffer, RegExp]>([
    ['a.yaml', '# nothing\n', /line 1: The file is empty/],
    ['a.yaml', 'rules:\n\t- id: a', /line 2: .*[Tt]abs/],
    ['a.yaml', `${RULE}    banfor: 1h`, /line 6: .*Did you mean "banFor"/],
    ['a.yaml', `${RULE}    limit: 2`, /line 6: The key "limit" is given twice/],
    ['a.yaml', RULE.replace('1m', '1 minute'), /line 4: rules\[0\].within must be a duration/],
    ['a.yaml', RULE.replace('    limit: 1\n', ''), /line 2: rules\[0\] needs "limit"/],
    ['a.yaml', `${RULE}    when:`, /line 6: rules\[0\].when must be/],
    ['a.yaml', `${RULE}    when: { path: '(?<=a)b' }`, /line 6: .*lookaround/],
    ['a.yaml', `${RULE}    when: { path: "\\.php" }`, /line 6: .*backslash twice/],
    ['a.yaml', `${RULE}    when: { path: '${'(a{1000})'.repeat(2000)}' }`, /line 6: .*larger than 20,000/],
    ['a.yaml', 'allow:\n  - ip:\n    - ::1\n    - 10.0.0/8', /line 4: .*not an IP address/],
    ['a.yaml', 'allow:\n  - {}', /line 2: .*would match every request/],
    ['a.yaml', 'allow:\n  - any:\n    - {}', /line 3: .*would match every request/],
    ['a.yaml', 'presets: [failed-login]', /line 1: .*Did you mean "failed-logins"/],
    ['a.yaml', `${RULE}---\n${RULE}`, /line 7: A second YAML document/],
    ['a.yaml', Buffer.from('allow:\n  - path: café', 'latin1'), /line 2: .*Save the file as UTF-8/],
    ['a.yaml', `k: &a0 [x]\n${laughs}`, /more than 200,000 values/],
    ['a.yaml', 'allow: &a [*a]', /line 1: No anchor comes before/],
    ['a.yaml', nested(33), /line 2: .*more than 32 deep/],
    ['a.json', '['.repeat(1_000_000), /line 1: .*more than 32 deep/],
    ['a.json', '{\n"rules": [\n{"id": "a" "limit": 1}]}', /line 3: This is not valid JSON/],
    ['a.json', '{"__proto__": {}}', /line 1: .*unknown key "__proto__"/],
    ['a.yaml', '#'.repeat(5 * 1024 * 1024 + 1), /larger than 5 MB/],
    ['a.xml', `<!DOCTYPE a [<!ENTITY b SYSTEM "other.xml">]>${xml('&b;')}`, /line 1: DTDs and entities/],
    ['a.xml', '<cinderellaXmlConfig blacklistMinutes="1"/>', /line 1: .*needs the attribute "whitelistMinutes"/],
    ['a.xml', xml(`<rules>${xmlRule('')}\n${xmlRule('')}</rules>`), /line 3: Two rules have the id "a"/],
    ['a.xml', xml('<whitelist><requestPath/></whitelist>'), /line 2: <requestPath> must not be empty/],
    ['a.xml', xml('<whitelist>\n<requestpath>a</requestpath></whitelist>'), /line 3: .*Did you mean "requestPath"/],
    ['a.xml', xml('<whitelist><or>\n<userAgent>(</userAgent></or></whitelist>'), /line 3: .*missing closing \)/],
    ['a.xml', xml('<whitelist></rules>'), /line 2: This is not valid XML/],
    ['a.xml', xml(`<whitelist>${'<and>'.repeat(100_000)}`), /more than 32 deep/],
  ])('%s %#', async (name, content, cause) => {
    await expect(check(name, content)).rejects.toThrow(new RegExp(`${name}.*${cause.source}`));
  });

  it('but 32 levels load', async () => expect((await check('a.yaml', nested(32))).allow).toHaveLength(1));
});

describe('Cinderella XML', () => {
  it('takes an empty rule, and or not as true, an empty or as false, and text untrimmed', async () => {
    const bodies = ['', '<and/>', '<not/>', '<or/>', '<userAgent> bot</userAgent>', '<userAgent>bot</userAgent>'];
    const text = xml(`<rules>${bodies.map((body, index) => xmlRule(body, `r${index}`)).join('')}</rules>`);
    const { rules } = await check('a.xml', text, { headers: { 'User-Agent': 'robot' } });
    expect(rules.map(({ matches }) => matches)).toEqual([true, true, true, false, false, true]);
  });

  it('reads ignoreForwardDnsLookup', async () => {
    const { allow } = await check(
      'a.xml',
      xml('<whitelist><hostName ignoreForwardDnsLookup="true">a</hostName></whitelist>'),
    );
    expect(allow).toEqual([{ description: 'the unconfirmed hostname matches a' }]);
  });

  it.each([SECRET, undefined])('offers a challenge only with a secret, and falls silent', async (secret) => {
    const { get, statuses } = await site({ config: fixture('rules.xml'), secret });
    expect((await statuses(61)).slice(59)).toEqual([200, 429]);
    expect((await get()).body.includes('<altcha-widget')).toBe(secret !== undefined);
    await statuses(8);
    expect(await get()).toMatchObject({ status: 429, body: '', headers: { 'retry-after': '600' } });
  });
});

describe('options', () => {
  it.each<[object, RegExp]>([
    [{}, /config must be an object, the path of a file/],
    [{ config: {}, secrets: 'x' }, /Did you mean "secret"/],
    [{ config: {}, secret: 'short' }, /at least 16 characters/],
    [{ config: {}, store: {} }, /store must be a store/],
    [{ config: {}, views: 'nowhere' }, /views must be the path of a folder/],
    [{ config: {}, conditions: { path: () => true } }, /"path" is built in/],
    [{ config: { rules: [{ ...TRAP, challenge: true }] } }, /needs the "secret" option/],
    [{ config: { rules: [{ ...TRAP, when: { country: 'XX' } }] } }, /unknown key "country"/],
  ])('%j throws and names the fix', (options, fix) => expect(() => createFirewall(options as any)).toThrow(fix));
});

it('has a schema with the keys, conditions and presets that the reader knows', () => {
  const known = (config: object) => {
    try {
      createFirewall({ config });
    } catch (error) {
      return /Use one of: (.*)\.$/
        .exec((error as Error).message)![1]!
        .split(', ')
        .sort();
    }
  };
  const { rule, condition, preset } = schema.definitions;
  expect(Object.keys(schema.properties).sort()).toEqual(known({ '?': 1 }));
  expect(Object.keys(rule.properties).sort()).toEqual(known({ rules: [{ '?': 1 }] }));
  expect(Object.keys(condition.properties)).toEqual(BUILT_IN_CONDITIONS);
  expect(preset.enum).toEqual(Object.keys(PRESETS));
});

it("never shuts out someone who tries the example's lockout from this machine", async () => {
  const { statuses } = await site({ config: join(__dirname, '../../../example/firewall.yaml'), secret: SECRET });
  expect(new Set(await statuses(30, '/status/401'))).toEqual(new Set([401]));
  expect((await statuses(11, '/status/401', { ip: '192.0.2.1' })).at(-1)).toBe(403);
});
