import { once } from 'node:events';
import { createServer, request as forward } from 'node:http';
import { lockoutPages } from 'passport-lockout/pages';
import { describe, expect, it, onTestFinished } from 'vitest';
import { attach, backends } from '../../support/stores.js';
import { site, textOf } from './site.js';

/** Serves the instances in turn under /shop/, which it strips. It says that the client is at `client`. */
async function proxyTo(urls: string[], client = '198.51.100.7') {
  let turn = 0;
  const server = createServer((req, res) => {
    if (!req.url!.startsWith('/shop/')) return void res.writeHead(404).end();
    const options = { method: req.method, headers: { ...req.headers, 'x-forwarded-for': client }, agent: false };
    const url = urls[turn++ % urls.length] + req.url!.slice('/shop'.length);
    req.pipe(forward(url, options, (reply) => reply.pipe(res.writeHead(reply.statusCode!, reply.headers))));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as any).port}/shop`;
}

/** A page, whose links and forms are followed as a browser would. */
async function open(url: string | URL, init: RequestInit = {}): Promise<any> {
  const response = await fetch(url, { ...init, redirect: 'manual' });
  const html = await response.text();
  if (response.status === 303) {
    const cookie = response.headers.get('set-cookie')!.split(';')[0]!;
    return open(new URL(response.headers.get('location')!, url), { headers: { cookie } });
  }
  const linkTo = (label: string) => new URL(textOf(new RegExp(`href="([^"]*)"[^>]*>${label}<`).exec(html)![1]!), url);
  function submit(button: string, fields = {}) {
    const form = html.split('<form ').find((one) => one.split('</form>')[0]!.includes(`>${button}</button>`))!;
    const hidden = [...form.split('</form>')[0]!.matchAll(/name="exact" value="([^"]*)"/g)];
    const body = new URLSearchParams([
      ...hidden.map(([, value]) => ['exact', textOf(value!)]),
      ...Object.entries<string>(fields),
    ]);
    const action = new URL(/action="([^"]*)"/.exec(form)![1]!, url);
    return open(action, { method: 'POST', body, headers: { origin: action.origin } });
  }
  return {
    status: response.status,
    text: textOf(html),
    linkTo,
    submit,
    follow: (label: string) => open(linkTo(label)),
  };
}

describe.each(backends.filter(({ name }) => ['sqlite', 'redis', 'postgres'].includes(name)))('on $name', (backend) => {
  it('does the main jobs on two instances, behind a proxy under a path', async () => {
    const first = await backend.open();
    onTestFinished(first.close);
    const second = await attach(first.location!);
    onTestFinished(second.close);
    const lockout = { mode: 'timed', accounts: undefined };
    const [one, two] = [await site({ store: first.store, lockout }), await site({ store: second.store, lockout })];
    const shop = await proxyTo([one.url, two.url]);
    await one.fail('alice');

    let page = await (await open(`${shop}/admin`)).follow('alice');
    expect(page.text).toMatch(/3 wrong passwords locked the account/);
    page = await page.submit('Re-enable', { reason: 'She rang' });
    expect(page.text).toMatch(/Re-enabled alice.*Nothing here stops a login/);
    expect(await two.lockout.attempt({ username: 'alice' }, () => true)).toBe(true);
    page = await page.submit('Ban account', { reason: 'Fraud' });
    expect(page.text).toMatch(/Nobody can log in.*by admin \(“Fraud”\)/);
    for (const { lockout } of [one, two]) expect((await lockout.status('alice')).state).toBe('disabled');

    page = await (await page.follow('Firewall bans')).submit('Ban address', { target: '192.0.2.0/24' });
    for (const { firewall } of [one, two]) expect((await firewall.status('192.0.2.1')).banned).toBe(true);
    page = await page.submit('Unban', { reason: 'A mistake' });
    expect(page.text).toMatch(/Lifted the ban on 192.0.2.0\/24.*No address is banned/);
    page = await (await page.follow('Lists')).submit('Preview', { name: 'feed', list: '192.0.2.7', dryRun: true });
    page = await page.submit('Import');
    expect(page.text).toMatch(/Created the list feed/);
    page = await (await page.submit('Remove')).submit('Remove the list', { confirm: true });
    expect(page.text).toMatch(/Removed the list feed.*There are no lists/);
    const { text } = await page.follow('Audit log');
    for (const entry of [
      'unlock alice admin She rang',
      'disable alice admin Fraud',
      'unban 192.0.2.0/24',
      'remove-list',
    ])
      expect(text).toContain(entry);
  });
});

it.each([
  ['198.51.100.7', '198.51.100.0/24'],
  ['::ffff:198.51.100.7', '198.51.100.7'],
  ['2001:db8:1:2::7', '2001:DB8:1::/48'],
  ['64:ff9b::198.51.100.7', '198.51.100.7'],
  ['64:ff9b::198.51.100.7', '64:ff9b::/96'],
])('asks an administrator at %s, behind a proxy, before a ban or an import of %s', async (client, target) => {
  const { url, audit } = await site();
  const page = await open(`${await proxyTo([url], client)}/admin/bans`);
  for (const asked of [await page.submit('Ban address', { target }), await page.submit('Import', { list: target })]) {
    expect([asked.status, asked.text]).toEqual([409, expect.stringContaining('This bans your own address')]);
  }
  expect(await audit()).toEqual([]);
});

it.each(['/admin', '/admin/', '/admin/account?name=alice', '/admin/no/such/page/'])(
  'gives someone whose session has expired at %s a way to log in, and one back',
  async (path) => {
    const { url } = await site({ admin: { authorize: () => false } });
    const shop = await proxyTo([url]);
    const page = await open(shop + path);
    expect([page.status, `${page.linkTo('Log in')}`, `${page.linkTo('Back to the site')}`]).toEqual([
      403,
      `${shop}/login`,
      `${shop}/`,
    ]);
  },
);

it("takes the login page from its own option, or else from the pages'", async () => {
  for (const loginUrl of [undefined, '/staff']) {
    const { url, lockout } = await site({ admin: { authorize: () => false, loginUrl } });
    lockoutPages({ lockout, loginUrl: '/signin' });
    expect((await open(`${url}/admin/bans`)).linkTo('Log in').pathname).toBe(loginUrl ?? '/signin');
  }
});
