// Run in a project that had old versions of Express, Passport and prom-client before it installed the package.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const express = require('express');
const session = require('express-session');
const passport = require('passport');
const { createLockout, failureHandler, requireEnabled, Strategy } = require('passport-lockout');
const { createAdmin } = require('passport-lockout/admin');
const { createFirewall } = require('passport-lockout/firewall');
const { registerMetrics } = require('passport-lockout/metrics');
const { lockoutPages } = require('passport-lockout/pages');

const lockout = createLockout({ limit: 2 }).on('warning', () => {});
const firewall = createFirewall({ config: { presets: ['failed-logins'] } });
passport.use(new Strategy({ lockout }, (username, password, done) => done(null, password === 'right' && { username })));
passport.serializeUser((user, done) => done(null, user));
passport.deserializeUser((user, done) => done(null, user));

const app = express();
app.use(firewall.middleware, express.urlencoded({ extended: false }));
app.use(session({ secret: 'sessions', resave: false, saveUninitialized: false }));
app.use(passport.initialize(), passport.session(), requireEnabled(lockout), lockoutPages({ lockout }));
app.post('/login', passport.authenticate('local', { successRedirect: '/', failWithError: true }), failureHandler());
app.use('/admin', createAdmin({ lockout, firewall, authorize: (req) => req.user?.username }));

async function main() {
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  const send = (path, options) => fetch(`http://127.0.0.1:${server.address().port}${path}`, options);
  const login = (username, password) =>
    send('/login', { method: 'POST', body: new URLSearchParams({ username, password }), redirect: 'manual' });

  assert.equal((await login('alice', 'wrong')).headers.get('location'), '/login-failure');
  assert.equal((await login('alice', 'wrong')).headers.get('location'), '/login-rate-limited');
  assert.equal((await login('alice', 'right')).headers.get('location'), '/login-rate-limited');
  assert.equal((await send('/login-rate-limited')).status, 200);

  const headers = { cookie: (await login('root', 'right')).headers.get('set-cookie').split(';')[0] };
  assert.match(await (await send('/admin/accounts', { headers })).text(), /alice/);
  await lockout.disable('root');
  assert.equal((await send('/admin/accounts', { headers })).status, 403);
  server.close().closeAllConnections();

  if (Number.parseInt(require('prom-client/package.json').version, 10) < 13) {
    assert.throws(() => registerMetrics({ lockout }), /needs prom-client 13 or later/);
  } else {
    registerMetrics({ lockout });
    assert.match(await require('prom-client').register.metrics(), /^passport_lockout_\w+\{.*\} [1-9]/m);
  }
}

main();
