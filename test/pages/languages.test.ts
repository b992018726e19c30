import { readdirSync, readFileSync } from 'node:fs';
import { createLockout } from 'passport-lockout';
import { lockoutPages } from 'passport-lockout/pages';
import { expect, it, vi } from 'vitest';
import exampleMessages from '../../example/messages.json';
import { HOSTILE, startSite, words } from './site.js';

const LANGUAGES = ['de', 'en', 'es', 'fr', 'ja', 'pt', 'zh'];
const builtIn = Object.fromEntries(
  readdirSync('views/messages').map((file) => [
    file.replace('.json', ''),
    JSON.parse(readFileSync(`views/messages/${file}`, 'utf8')),
  ]),
);

it.each([
  ['the package', builtIn],
  ['the example', exampleMessages],
])('%s has every message in every language, with the same values and bold parts', (_, catalogues: any) => {
  const shape = (catalogue: Record<string, string>) =>
    Object.entries(catalogue).map(([key, text]) => [key, text.match(/\{\w+\}|\*\*/g)?.sort()]);
  expect(Object.keys(catalogues).sort()).toEqual(LANGUAGES);
  for (const language of LANGUAGES.filter((one) => one !== 'en')) {
    expect(shape(catalogues[language]), language).toEqual(shape(catalogues.en));
    const untranslated = Object.keys(catalogues.en).filter((key) => catalogues[language][key] === catalogues.en[key]);
    expect(untranslated, language).toEqual([]);
  }
});

it('no template of a visitor holds words of its own', () => {
  const templates = ['views', 'views/parts', 'example/views'].flatMap((folder) =>
    readdirSync(folder)
      .filter((name) => name.endsWith('.eta'))
      .map((name) => `${folder}/${name}`),
  );
  const own = (path) =>
    readFileSync(path, 'utf8')
      .replace(/<%.*?%>/gs, '')
      .replace(/<style.*<\/style>|<[^>]*>/gs, '')
      .trim();
  expect([templates.length > 20, templates.filter(own)]).toEqual([true, []]);
});

it.each([
  [undefined, 'de', 'en', 'Try again in 5 minutes'],
  ['auto', 'de-AT,de;q=0.9,en;q=0.8', 'de', 'Warten Sie 5 Minuten'],
  ['auto', 'nl, fr;q=0.2, es;q=0.5', 'es', '5 minutos'],
  ['auto', 'zh-Hans-CN', 'zh', '5分钟'],
  ['auto', 'de;q=0, *', 'en', '5 minutes'],
  ['auto', '__proto__, ../en, x-, en-u-nu-arab', 'en', '5 minutes'],
  ['ja', 'de', 'ja', '5 分'],
  [(req) => req.get('Accept-Language'), 'pt_BR', 'pt', '5 minutos'],
  [() => undefined, 'de', 'en', '5 minutes'],
])('with the locale %s, a browser that asks for %s gets %s', async (locale, accepted, language, text) => {
  const { client, lock, post, links } = await startSite({ locale });
  await lock();
  const page = await client.get('/login-rate-limited').set('Accept-Language', accepted);
  expect([page.text.includes(`<html lang="${language}" dir="ltr">`), words(page)]).toEqual([
    true,
    expect.stringContaining(text),
  ]);
  await post('/unlock', { username: 'alice' }).set('Accept-Language', accepted);
  expect(await vi.waitUntil(() => links[0], 10_000)).toMatchObject({ locale: language });
});

it('translates the errors on a page', async () => {
  const { post } = await startSite({ locale: 'de' });
  expect(words(await post('/unlock', { username: '' }))).toContain(builtIn.de['error.noName']);
  expect(words(await post('/unlock').set('Origin', 'https://evil.test'))).toContain(builtIn.de['error.crossSite']);
  expect(words(await post('/unlock', { username: 'a'.repeat(20_000) }))).toContain(builtIn.de['error.tooLarge']);
});

it("keeps a user's name as text inside a message", async () => {
  const { linkFor, post } = await startSite();
  const { text } = await post('/unlock', { token: (await linkFor(HOSTILE)).token }).expect(200, /alert\(1\)/);
  expect(text).not.toMatch(/<script>alert|<img/);
});

it('takes a language of its own, right to left, with its plural forms, and keeps its texts as text', async () => {
  const messages = {
    ar: { 'failure.byUsername': HOSTILE, 'failure.advice': HOSTILE, 'failure.remaining.two': 'محاولتان' },
  };
  const { client, login } = await startSite({ locale: 'ar-EG', messages, showRemaining: true });
  await login('a');
  const { text } = await client.get('/login-failure');
  expect(text).toMatch(/<html lang="ar" dir="rtl">.*محاولتان.*Password/s);
  expect(text).not.toMatch(/<script>alert|<img/);
});

it.each([
  [{ locale: 'nl' }, /locale must be "auto", a function, one of en/],
  [{ messages: { 'not a tag': {} } }, /must be a language tag/],
  [{ messages: { de: { 'login.titel': 'a' } } }, /no message "login.titel". Did you mean "login.title"/],
  [{ messages: { de: { 'login.title': 1 } } }, /messages.de\["login.title"\] must be text/],
  [{ messages: { 'login.title': 'a' } }, /must be a language tag/],
  [{ layout: '<html>' }, /layout must be a function/],
])('names the fix for %j', (options, message) => {
  expect(() => lockoutPages({ lockout: createLockout(), ...(options as any) })).toThrow(message);
});
