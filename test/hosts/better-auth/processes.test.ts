import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { Pool } from 'pg';
import { expect, it, onTestFinished } from 'vitest';
import { available } from '../../support/available.js';
import { tally, times } from '../../support/lockout.js';
import { createDatabase } from '../../support/prisma.js';
import { AUTH_SECRET, ORIGIN, RIGHT, site } from './site.js';

it.runIf(available('TEST_POSTGRES_URL', process.env.TEST_POSTGRES_URL))(
  'two processes on PostgreSQL check 5 of 200 guesses, and let 50 right logins in at one hash each',
  async () => {
    const { url, drop } = await createDatabase('postgres');
    const connection = { connectionString: url, options: `-c search_path=${new URL(url).searchParams.get('schema')}` };
    const database = new Pool(connection);
    onTestFinished(() => database.end().finally(drop));
    const { addUser, client, lockout } = await site({}, { database });
    await addUser({ email: 'bob@example.com', username: 'bob' });
    expect((await lockout.status('a\0b')).state).toBe('open');
    expect((await client().login()).status).toBe(200);

    const origins = await times(2, async () => {
      const config = JSON.stringify({ connection, baseURL: ORIGIN, secret: AUTH_SECRET });
      const child = fork(join(__dirname, 'server.mjs'), [config]);
      onTestFinished(() => void child.kill('SIGKILL'));
      return `http://127.0.0.1:${(await once(child, 'message'))[0]}`;
    });
    const hashesOf = async (origin) => Number(await (await fetch(`${origin}/hashes`)).text());
    const hashes = async () => (await hashesOf(origins[0])) + (await hashesOf(origins[1]));
    async function burst(username: string, count: number, password?: string) {
      const before = await hashes();
      const statuses = await times(count, async (n) => {
        const path = ['/api/auth/sign-in/email', '/api/auth/sign-in/username', '/direct'][n % 3];
        const body = JSON.stringify({ username, email: `${username}@example.com`, password: password ?? `guess ${n}` });
        const headers = { 'content-type': 'application/json', origin: ORIGIN };
        return (await fetch(origins[n % 2] + path, { method: 'POST', headers, body })).status;
      });
      return { hashes: (await hashes()) - before, ...tally(statuses) };
    }

    expect(await burst('alice', 200)).toEqual({ hashes: 5, 401: 4, 429: 196 });
    expect(await burst('bob', 50, RIGHT)).toEqual({ hashes: 50, 200: 50 });
  },
);
