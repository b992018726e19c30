import { expect, it } from 'vitest';
import { checkConfig } from '../../../src/firewall/rules/config/check.js';
import { folder, open, SECRET, site, TRAP } from '../site.js';

const RULE = 'rules:\n  - id: a\n    limit: 1\n    within: 1m\n    banFor: 1m\n';
const xml = (minutes: string, body: string) =>
  `<cinderellaXmlConfig blacklistMinutes="1" whitelistMinutes="${minutes}"><rules>
   <rule id="a" identifierType="IP" requests="0" minutes="1">${body}</rule></rules></cinderellaXmlConfig>`;
const check = (name: string, text: string) => checkConfig(folder().write(name, text));

it.each<[string, string, RegExp]>([
  ['a.yaml', RULE.replace('within: 1m', 'within: 60'), /line 4: rules\[0\].within is 60 milliseconds/],
  ['a.yaml', RULE.replace('banFor: 1m', 'banFor: [1m, 3600]'), /line 5: rules\[0\].banFor\[1\] is 3600 milli/],
  ['a.yaml', RULE.replace('limit: 1', 'limit: 1.000'), /line 3: 1.000 is read as 1\./],
  ['a.yaml', `${RULE}    when:\n      method: GET, POST`, /line 7: .*Write a list/],
  ['a.yaml', `${RULE}    when:\n      userAgent: "\\bcurl\\b"`, /line 7: .*\\b is a backspace/],
  ['a.json', '{"allow": [\n{"path": "\\bhealth"}]}', /line 2: .*backspace/],
  ['a.xml', xml('1', '<requestPath>\n  </requestPath>'), /line 2: .*only white space/],
  ['a.xml', xml('1', '<userAgent>\n curl\n</userAgent>'), /line 2: .*has a line break/],
  ['a.xml', xml('0', ''), /line 1: "whitelistMinutes" is 0/],
  ['a.xml', xml('1', '').replace('minutes="1"', 'minutes="0"'), /line 2: "minutes" is 0/],
])('%s %# loads with a warning', async (name, text, warning) => {
  expect((await check(name, text)).warnings).toEqual([expect.stringMatching(warning)]);
});

it('has no doubt about what is well written, and reads a quoted limit', async () => {
  const text = `${RULE.replace('limit: 1', 'limit: "60"').replace('1m', '60000')}    when: { method: [GET, POST], userAgent: '\\bcurl\\b' }`;
  expect(await check('a.yaml', text)).toMatchObject({
    warnings: [],
    rules: [{ description: expect.stringContaining('more than 60 requests') }],
  });
});

it('gives durations as they are', async () => {
  const { rules } = await check('a.yaml', RULE.replace('1m', '60').replace('banFor: 1m', 'banFor: 3630s'));
  expect(rules[0]!.description).toMatch(/for 1 hour 30 seconds, .* in 60 milliseconds/);
});

it('warns in the application too, of an object and of a file', async () => {
  const { firewall, warnings } = open({ config: { rules: [{ ...TRAP, within: 60 }] } });
  await firewall.ready;
  const fromXml = await site({ config: folder().write('a.xml', xml('0', '')), secret: SECRET });
  expect([warnings, fromXml.warnings]).toEqual([['FIREWALL_CONFIG_SUSPECT'], ['FIREWALL_CONFIG_SUSPECT']]);
  expect(await fromXml.get()).toMatchObject({ status: 429, body: expect.not.stringContaining('altcha') });
});
