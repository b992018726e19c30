import { once } from 'node:events';
import bcrypt from 'bcrypt';
import express from 'express';
import { rateLimit } from 'express-rate-limit';
import { Passport } from 'passport';
import { Strategy as LocalStrategy } from 'passport-local';
import { Strategy } from 'passport-lockout';
import { RateLimiterMemory } from 'rate-limiter-flexible';
import { consumeFirst, getThenConsume, LIMIT, OURS, PEER, RECOMMENDED } from './lib/logins.mjs';
import { table } from './lib/measure.mjs';

const hash = await bcrypt.hash('right', 10);
let checks = 0;
function verify(username, password, done) {
  checks++;
  bcrypt.compare(password, hash, (error, same) => done(error, same && { id: username }));
}

const byName = {
  limit: LIMIT,
  windowMs: 3_600_000,
  skipSuccessfulRequests: true,
  keyGenerator: (req) => req.body.username,
};
const contenders = {
  plain: [new Strategy({ lockout: OURS }, verify)],
  'publicSite, every challenge solved': [new Strategy({ lockout: RECOMMENDED, challengePassed: () => true }, verify)],
  'rate-limiter-flexible, get then consume': [getThenConsume(new RateLimiterMemory(PEER), verify)],
  'rate-limiter-flexible, consume first': [consumeFirst(new RateLimiterMemory(PEER), verify)],
  'express-rate-limit': [new LocalStrategy(verify), rateLimit(byName)],
};

const rows = [];
for (const [strategy] of Object.values(contenders)) strategy.lockout?.on('warning', () => {});
for (const [name, [strategy, ...before]] of Object.entries(contenders)) {
  const authenticate = new Passport().use(strategy).authenticate('local', { session: false });
  const app = express().post('/', express.urlencoded(), ...before, authenticate, (_req, res) => res.end());
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  const send = (username, password) =>
    fetch(`http://127.0.0.1:${server.address().port}`, {
      method: 'POST',
      body: new URLSearchParams({ username, password }),
    });
  checks = 0;
  await Promise.all(Array.from({ length: 200 }, (_, index) => send('alice', `guess${index}`)));
  const guesses = checks;
  const logins = await Promise.all(Array.from({ length: 50 }, () => send('bob', 'right')));
  rows.push([name, guesses, logins.filter(({ ok }) => ok).length]);
  server.close().closeAllConnections();
}
table(`Bursts over HTTP, limit ${LIMIT}, bcrypt cost 10`, [
  ['', 'checked of 200 guesses', 'let in of 50 logins'],
  ...rows,
]);
