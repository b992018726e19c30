import { createLockout } from 'passport-lockout';
import { testClock } from '../support/clock.js';
import { codeUnder, runSample } from '../support/samples.js';

/** Runs the first sample under a heading of docs/recipes.md. */
export const runRecipe = (heading: string, given: Record<string, unknown>) =>
  runSample(codeUnder('docs/recipes.md', heading)[0], given);

/** A lockout with a limit of 3, and the application's side of the recipes: alice and bob, whose password is "right". */
export function world(options = {}) {
  const clock = testClock();
  const lockout = createLockout({ limit: 3, secret: 'a secret for the recipes', now: clock.now, ...options });
  lockout.on('warning', ({ code }) => code === 'DISABLE_IN_MEMORY' || process.emitWarning(code));
  const checked: string[] = [];
  const checkPassword = async (username: string, password: string) => {
    checked.push(password);
    if (password === 'fault') throw new Error('The users table is on fire.');
    const id = ['alice', 'bob'].indexOf(username) + 1;
    return id && password === 'right' ? { id, username } : null;
  };
  const verify = (username, password, done) => {
    checkPassword(username, password).then((user) => done(null, user ?? false), done);
  };
  return { clock, lockout, checked, checkPassword, verify };
}

/** The statuses of requests made one after another. */
export async function statuses<T>(inputs: T[], send: (input: T) => PromiseLike<{ status: number }>) {
  const seen: number[] = [];
  for (const input of inputs) seen.push((await send(input)).status);
  return seen;
}
