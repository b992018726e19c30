import express from 'express';
import { Passport } from 'passport';
import { createLockout, Strategy } from 'passport-lockout';
import request from 'supertest';
import { manual, read } from '../docs/pages.js';
import { testClock } from '../support/clock.js';
import { codeUnder, runSample } from '../support/samples.js';

/** Runs the first sample under a heading. Only one page of the manual may have TypeScript under that heading. */
export function runRecipe(heading: string, given: Record<string, unknown>) {
  const isRecipe = (section: string) => section.startsWith(`${heading}\n`) && section.includes('```ts\n');
  const pages = manual.filter((page) => read(page).split(/^#+ /m).some(isRecipe));
  if (pages.length !== 1) throw new Error(`${pages.length} pages have code under "${heading}". ${pages.join(', ')}`);
  return runSample(codeUnder(pages[0], heading)[0], given);
}

/** A lockout with a limit of 3, and the application's side of the recipes: alice and bob, whose password is "right". */
export function world(settings = {}) {
  const clock = testClock();
  const options = { limit: 3, secret: 'a secret for the recipes', now: clock.now, ...settings };
  const lockout = createLockout(options);
  const warnings: string[] = [];
  lockout.on('warning', ({ code }) => warnings.push(code));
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
  return { clock, options, lockout, warnings, checked, checkPassword, verify };
}

/** The same, with an application that has a login form, for a recipe to add to. */
export function withForm(settings = {}) {
  const given = world(settings);
  const passport = new Passport().use(new Strategy({ lockout: given.lockout }, given.verify));
  const app = express();
  const login = passport.authenticate('local', { session: false });
  app.post('/login', express.json(), login, (_req, res) => res.send('Welcome'));
  const form = (password, client = request(app)) => client.post('/login').send({ username: 'alice', password });
  return { ...given, app, passport, form };
}

/** `accounts` over names by id, with no `enabled` column. */
export function accountsOf(names: Map<number, string>) {
  const findById = async (id) => (names.has(id) ? { id, username: names.get(id)! } : null);
  return { findById, find: (username) => findById([...names].find(([, name]) => name === username)?.[0]) };
}

/** The statuses of requests made one after another. */
export async function statuses<T>(inputs: T[], send: (input: T) => PromiseLike<{ status: number }>) {
  const seen: number[] = [];
  for (const input of inputs) seen.push((await send(input)).status);
  return seen;
}
