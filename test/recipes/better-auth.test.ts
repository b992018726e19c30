import { solveChallenge } from 'altcha-lib';
import { deriveKey } from 'altcha-lib/algorithms/pbkdf2';
import { Pool } from 'pg';
import { expect, it, onTestFinished, vi } from 'vitest';
import { ALICE, clientOf, ORIGIN, RIGHT } from '../hosts/better-auth/site.js';
import { available } from '../support/available.js';
import { createDatabase } from '../support/prisma.js';
import { codeUnder } from '../support/samples.js';
import { runRecipe } from './recipe.js';

const HEADING = 'The set-up on Better Auth';

it('the recipe has at most 25 lines', () => {
  expect(codeUnder('docs/guide/better-auth.md', HEADING)[0].trim().split('\n').length).toBeLessThanOrEqual(25);
});

it.runIf(available('TEST_POSTGRES_URL', process.env.TEST_POSTGRES_URL))('it has the whole set-up', async () => {
  const { url, drop } = await createDatabase('postgres');
  const pool = new Pool({
    connectionString: url,
    options: `-c search_path=${new URL(url).searchParams.get('schema')}`,
  });
  const { getMigrations } = await import('better-auth/db/migration');
  await (await getMigrations({ database: pool })).runMigrations();
  const sendUnlockLink = vi.fn();
  const given = { pool, sendUnlockLink, process: { env: { BETTER_AUTH_URL: ORIGIN } } };
  const { auth, lockout } = await runRecipe(HEADING, given);
  onTestFinished(() => lockout.close().then(() => pool.end().finally(drop)));
  const warnings: string[] = [];
  lockout.on('warning', ({ code }) => warnings.push(code));
  const [owner, stranger, newPhone] = [1, 2, 3].map((n) => clientOf(auth, `192.0.2.${n}`));
  await owner.send('/sign-up/email', { name: 'Alice', email: ALICE.email, password: RIGHT });

  for (const n of [1, 2, 3]) expect((await stranger.login(`guess ${n} of 5`)).status).toBe(401);
  async function withChallenge(password: string) {
    const { widget } = await stranger.login(password);
    expect((await stranger.send(new URL(widget.script, ORIGIN).href)).text).toContain('altcha-widget');
    const challenge = JSON.parse(widget.attributes.challenge);
    const answer = btoa(JSON.stringify({ challenge, solution: await solveChallenge({ challenge, deriveKey }) }));
    return stranger.login(password, ALICE.email, { [widget.field]: answer });
  }
  expect((await withChallenge('guess 4 of 5')).status).toBe(401);
  const { retryAfter, unlockUrl } = await withChallenge('guess 5 of 5');
  expect([retryAfter, (await owner.login()).status, (await newPhone.login()).status]).toEqual([300, 200, 429]);

  expect((await newPhone.send(unlockUrl, { username: ALICE.email })).status).toBe(202);
  await expect.poll(() => sendUnlockLink.mock.calls).toMatchObject([[{ username: ALICE.email }]]);
  const [link] = sendUnlockLink.mock.calls[0];
  expect((await newPhone.send(link.url)).text).toContain('action="/api/auth/unlock"');
  await newPhone.send(unlockUrl, { token: link.token });
  expect([(await newPhone.login()).status, newPhone.isTrusted(), warnings]).toEqual([200, true, []]);
});
