import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import request from 'supertest';
import { onTestFinished, vi } from 'vitest';
import { reservePort } from './ports.js';
import { slow } from './slow.js';

export const ROOT = join(__dirname, '..', '..');
export const PASSWORD = 'correct horse battery';

const UNSET = [
  'DATABASE_URL',
  'REDIS_URL',
  'SMTP_URL',
  'LOCKOUT_MODE',
  'LOCKOUT_LIMIT',
  'LOCKOUT_FOR',
  'LOCKOUT_CAP',
  'LOCKOUT_CHALLENGE_AFTER',
  'LOCKOUT_SITE_LIMIT',
];

/** Runs the example, on the built package, until the calling test ends. Give it an earlier run's `env` to restart. */
export function spawnExample(settings: NodeJS.ProcessEnv = {}) {
  slow('the example, running as a server');
  const dataDir = settings.DATA_DIR ?? mkdtempSync(join(tmpdir(), 'lockout-example-'));
  const env = {
    ...process.env,
    ...Object.fromEntries(UNSET.map((name) => [name, ''])),
    PORT: '0',
    DEMO_PASSWORD: PASSWORD,
    DATA_DIR: dataDir,
    ...settings,
  };
  // Not the tsx command, whose child would outlive a kill -9.
  const child = spawn(process.execPath, ['--import', 'tsx', 'example/main.ts'], { cwd: ROOT, env });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (text) => {
      output += text;
    });
  }
  const exited = once(child, 'close').then(([code]) => code as number | null);
  const stop = (signal: NodeJS.Signals = 'SIGKILL') => {
    child.kill(signal);
    return exited;
  };
  onTestFinished(async () => {
    await stop();
    if (!settings.DATA_DIR) rmSync(dataDir, { recursive: true });
  });

  /** Waits for the output to match, and gives the first group. */
  const printed = async (pattern: RegExp) => {
    await Promise.race([exited, vi.waitUntil(() => pattern.test(output), 50_000).catch(() => {})]);
    const match = pattern.exec(output);
    if (!match) throw new Error(`The example did not print ${pattern}, but:\n${output}`);
    return match[1];
  };
  return { env, dataDir, exited, stop, printed, output: () => output };
}

/** The same, once it listens. `env` also suits the command line, run in `ROOT`. */
export async function startExample(settings: NodeJS.ProcessEnv = {}) {
  const example = spawnExample({ ...settings, PORT: settings.PORT ?? String(await reservePort()) });
  const url = await example.printed(/Listening on (\S+) /);
  return { ...example, url };
}

/** A client with a cookie jar of its own. `login` gives the path that it was sent on to. */
export function visitor(url: string) {
  const client = request.agent(url);
  const csrfToken = async () => /name="_csrf" value="(\w+)"/.exec((await client.get('/login')).text)?.[1];
  const submit = async (path: string, fields = {}) => {
    const _csrf = await csrfToken();
    return client
      .post(path)
      .type('form')
      .send({ ...fields, _csrf });
  };
  const login = async (username: string, password = PASSWORD): Promise<string> =>
    (await submit('/login', { username, password })).headers.location;
  return { client, csrfToken, submit, login };
}
