import { once } from 'node:events';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { readSettings } from '../../example/settings.js';
import { ROOT, spawnExample, startExample, visitor } from '../support/example.js';
import { reservePort } from '../support/ports.js';

describe('starting the example', () => {
  it('prints random passwords once, keeps its secret, and takes DEMO_PASSWORD later', async () => {
    const first = await startExample({ DEMO_PASSWORD: '' });
    const alice = await first.printed(/alice with the password (\S+)/);
    expect(await first.printed(/admin with the password (\S+)/)).not.toBe(alice);
    expect(statSync(join(first.dataDir, 'secret')).mode & 0o077).toBe(0);
    const browser = visitor(first.url);
    expect(await browser.login('alice', alice)).toBe('/');
    expect(await first.stop('SIGTERM')).toBe(0);

    const second = await startExample(first.env);
    expect(second.output()).not.toContain('password');
    await browser.client.get('/').expect(200, /alice/);
    await second.stop();

    await startExample({ ...first.env, DEMO_PASSWORD: 'chosen', LOCKOUT_LIMIT: '1' });
    expect(await browser.login('admin', 'chosen')).toBe('/');
    expect(await visitor(first.url).login('alice', alice)).toBe('/login-rate-limited');
  });

  async function expectRefusal(settings, message) {
    const example = spawnExample(settings);
    expect(await example.exited).toBe(1);
    expect(example.output()).toMatch(/^The example cannot start\. .*\n$/);
    expect(example.output()).toMatch(message);
    expect(example.output()).not.toContain('hunter2');
  }

  it.each([
    ['PORT', '80a', /PORT must be a whole number from 0 to 65535/],
    ['LOCKOUT_MODE', 'ban', /LOCKOUT_MODE must be "timed" or "disable"/],
    ['LOCKOUT_LIMIT', '0', /LOCKOUT_LIMIT must be a whole number/],
    ['LOCKOUT_CAP', '24', /LOCKOUT_CAP must be a whole number from 25/],
    ['LOCKOUT_CHALLENGE_AFTER', '5', /LOCKOUT_CHALLENGE_AFTER must be a whole number from 1 to 4/],
    ['DEMO_PASSWORD', 'é'.repeat(37), /DEMO_PASSWORD must be at most 72 bytes/],
    ['DATABASE_URL', 'mongodb://127.0.0.1', /DATABASE_URL must be a URL that begins with file:/],
  ])('names a bad %s', (name, value, message) => {
    vi.stubEnv(name, value);
    onTestFinished(() => void vi.unstubAllEnvs());
    expect(readSettings).toThrow(message);
  });

  it.each([
    [{ LOCKOUT_FOR: '5m,soon' }, /LOCKOUT_FOR.*must be a duration.*"soon"/],
    [{ DATA_DIR: join(__filename, 'data') }, /DATA_DIR.*not a directory/],
    [{ SMTP_URL: 'user:hunter2@127.0.0.1' }, /SMTP_URL must be a URL that begins with smtp:/],
  ])('stops with one line for a bad setting (%#)', (settings, message) => expectRefusal(settings, message));

  it('explains a port that is taken, and servers that are not there', async () => {
    const port = await reservePort();
    const server = createServer().listen(port, '127.0.0.1');
    await once(server, 'listening');
    onTestFinished(() => void server.close());
    await expectRefusal({ PORT: String(port) }, `Port ${port} is in use. Set PORT`);
    await once(server.close(), 'close');
    await expectRefusal({ DATABASE_URL: `postgresql://me:hunter2@127.0.0.1:${port}/db` }, 'Check DATABASE_URL.');
    await expectRefusal({ REDIS_URL: `redis://me:hunter2@127.0.0.1:${port}` }, /Check REDIS_URL.*ECONNREFUSED/);
  });

  it('uses the package only through its public imports', () => {
    const files = readdirSync(join(ROOT, 'example')).filter((name) => name.endsWith('.ts'));
    const code = files.map((name) => readFileSync(join(ROOT, 'example', name), 'utf8')).join('\n');
    expect(new Set(code.match(/(?<=')\.\.\/[^']*/g))).toEqual(new Set(['../prisma/connect.js']));
  });
});
