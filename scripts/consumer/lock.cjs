// Run in a project that has installed the package and Passport, and nothing else.
const assert = require('node:assert/strict');
const { builtinModules } = require('node:module');
const { Passport } = require('passport');

async function locks({ Strategy, RateLimitedError }, options = {}) {
  const passport = new Passport().use(
    new Strategy(options, (username, password, done) => done(null, password === 'right' && { username })),
  );
  const login = (password) =>
    new Promise((resolve) => {
      const req = { body: { username: 'alice', password } };
      passport.authenticate('local', (error, user, info) => resolve(error ?? (user || info)))(req, {});
    });
  assert.deepEqual(await login('right'), { username: 'alice' });
  for (let tries = 1; tries < 5; tries++) assert.equal(await login('wrong'), undefined);
  assert.ok((await login('wrong')) instanceof RateLimitedError);
  assert.ok((await login('right')) instanceof RateLimitedError);
}

async function main() {
  const required = require('passport-lockout');
  const heavy = Object.keys(require.cache).filter((path) =>
    /(altcha|re2js|yaml|saxes|eta|jiti|commander|firewall|prisma|redis|sql|mongo|better-auth|fetch|zxcvbn|admin|pages|challenge)[\w-]*[\\/]/.test(
      path.slice(__dirname.length),
    ),
  );
  assert.deepEqual(heavy, []);
  const { default: byDefault, ...imported } = await import('passport-lockout');
  assert.equal(required, required.Strategy);
  assert.equal(byDefault, required);
  assert.deepEqual(imported, Object.fromEntries(Object.entries(required)));
  await locks(required);
  await locks(imported);

  for (const subpath of Object.keys(require('passport-lockout/package.json').exports)) {
    const path = /^\.\/([\w-]+)$/.exec(subpath)?.[1];
    // These two need an optional peer.
    if (!path || path === 'bcrypt' || path === 'metrics') continue;
    const [one, other] = [require(`passport-lockout/${path}`), await import(`passport-lockout/${path}`)];
    for (const name of Object.keys(one)) assert.equal(other[name], one[name]);
  }
  const { altcha, createFirewall } = require('passport-lockout/firewall');
  assert.equal(altcha, require('passport-lockout/challenge').altcha);
  const firewall = createFirewall({ config: { presets: ['failed-logins'] } });
  await firewall.ready;
  await assert.rejects(firewall.ban('no address'), required.LockoutError);

  if (builtinModules.includes('node:sqlite')) {
    const { DatabaseSync } = require('node:sqlite');
    const store = require('passport-lockout/sql').sqliteStore(new DatabaseSync(':memory:'));
    await locks(imported, { lockout: { store, onStoreError: 'deny' } });
  }
}

main();
