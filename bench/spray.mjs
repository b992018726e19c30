// The owner's login, when quiet and during a spray of 2,000 guesses a second on distinct names from 1,000 addresses.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import bcrypt from 'bcrypt';
import express from 'express';
import { Passport } from 'passport';
import { Strategy as LocalStrategy } from 'passport-local';
import { Strategy } from 'passport-lockout';
import { RateLimiterMemory } from 'rate-limiter-flexible';
import { serve } from './lib/child.mjs';
import { PEER, RECOMMENDED, WORDLESS } from './lib/logins.mjs';
import { address, median, shown, table } from './lib/measure.mjs';

const RATE = 2000;
const LONGEST_WAIT = 5000;
const [role, argument, password] = process.argv.slice(2);

function server(contender) {
  const hash = bcrypt.hashSync('right', 10);
  let hashes = 0;
  const verify = (username, password, done) => {
    hashes++;
    bcrypt.compare(password, hash).then((right) => done(null, right && username === 'alice' && { id: username }), done);
  };
  const strategies = {
    'passport-lockout'() {
      const strategy = new Strategy({ lockout: RECOMMENDED }, verify);
      strategy.lockout.on('warning', () => {});
      return strategy;
    },
    // The least that Express and Passport spend on a guess.
    'passport-local, told which are guesses': () =>
      new LocalStrategy((name, password, done) =>
        name === 'alice' ? verify(name, password, done) : done(null, false),
      ),
    'rate-limiter-flexible, by name and address'() {
      const [byName, byAddress] = [new RateLimiterMemory(PEER), new RateLimiterMemory({ points: 100, duration: 3600 })];
      return new LocalStrategy({ passReqToCallback: true }, (req, username, password, done) => {
        const checked = (error, user) =>
          user ? byName.delete(username).then(() => done(null, user)) : done(error, false);
        Promise.all([byName.consume(username), byAddress.consume(req.ip)]).then(
          () => verify(username, password, checked),
          () => done(null, false),
        );
      });
    },
  };
  const authenticate = new Passport().use(strategies[contender]()).authenticate('local', { session: false });
  const app = express().set('trust proxy', 'loopback');
  serve(
    app.post('/login', express.json(), authenticate, (_req, res) => res.end()),
    () => hashes,
  );
}

/** Evenly paced, on 200 connections. A guess is skipped while all of them wait for a reply. */
function spray(url) {
  const idle = Array.from({ length: 200 }, () => {
    const socket = connect(new URL(url).port, '127.0.0.1').on('error', () => {});
    // Each reply is small, and comes in one piece.
    return socket.on('data', () => idle.push(socket));
  });
  const started = performance.now();
  let [due, sent] = [0, 0];
  setInterval(() => {
    for (; due < ((performance.now() - started) * RATE) / 1000; due++) {
      if (idle.length === 0) continue;
      const body = JSON.stringify({ username: `user${sent}`, password });
      const headers = `Host: site\r\nContent-Type: application/json\r\nX-Forwarded-For: ${address(sent++ % 1000)}`;
      idle.shift().write(`POST /login HTTP/1.1\r\n${headers}\r\nContent-Length: ${body.length}\r\n\r\n${body}`);
    }
  }, 5);
  process.on('message', () => process.send(sent)).on('disconnect', () => process.exit());
}

async function measure(contender, guess = WORDLESS) {
  const ask = async (child) => child.send('ask') && (await once(child, 'message'))[0];
  const app = fork(process.argv[1], ['server', contender]);
  const url = `http://127.0.0.1:${(await once(app, 'message'))[0]}`;
  const headers = { 'content-type': 'application/json', 'x-forwarded-for': '192.0.2.1' };
  const logIn = async () => {
    const started = performance.now();
    const body = JSON.stringify({ username: 'alice', password: 'right' });
    const reply = await fetch(`${url}/login`, {
      method: 'POST',
      headers,
      body,
      signal: AbortSignal.timeout(3 * LONGEST_WAIT),
    });
    if (!reply.ok) throw new Error(`The owner got ${reply.status}.`);
    headers.cookie = reply.headers.getSetCookie()[0]?.split(';')[0] ?? '';
    return performance.now() - started;
  };
  /** At least one login. The pauses spread them over the load's seconds. */
  const loginsFor = async (ms) => {
    const times = [];
    for (const end = performance.now() + ms; performance.now() < end; await sleep(70)) times.push(await logIn());
    return times;
  };
  const quiet = median(await loginsFor(3000));
  const load = fork(process.argv[1], ['spray', url, guess]);
  // Until the site's budget is spent, the spray's first guesses are hashed.
  const onset = Math.max(...(await loginsFor(10_000)));
  const [sentBefore, hashedBefore, started] = [await ask(load), await ask(app), performance.now()];
  const during = await loginsFor(2 * LONGEST_WAIT);
  const seconds = (performance.now() - started) / 1000;
  const [sent, hashed] = [(await ask(load)) - sentBefore, (await ask(app)) - hashedBefore - during.length];
  for (const child of [load, app]) child.kill();
  const times = [quiet, median(during)].map(shown);
  return [
    guess === WORDLESS ? contender : `${contender}, against a common password`,
    ...times,
    `${(median(during) / quiet).toFixed(2)}×`,
    shown(onset),
    shown(sent / seconds),
    shown(hashed / seconds),
  ];
}

if (role === 'server') server(argument);
else if (role === 'spray') spray(argument);
else {
  const rows = [
    await measure('passport-lockout'),
    await measure('passport-lockout', 'Summer2031!'),
    await measure('passport-local, told which are guesses'),
    await measure('rate-limiter-flexible, by name and address'),
  ];
  const header = [
    '',
    'quiet, ms',
    'sprayed, ms',
    'ratio',
    'worst at the onset, ms',
    'guesses a second',
    'of them hashed',
  ];
  table("A trusted owner's login over HTTP, with bcrypt at cost 10", [header, ...rows]);
}
