// One process of an application on PostgreSQL. /direct signs in through auth.api, and /hashes tells their number.
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { betterAuth } from 'better-auth';
import { toNodeHandler } from 'better-auth/node';
import { username } from 'better-auth/plugins';
import { lockoutPlugin } from 'passport-lockout/better-auth';
import { postgresStore } from 'passport-lockout/sql';
import pg from 'pg';

const { connection, ...config } = JSON.parse(process.argv[2]);
const database = new pg.Pool(connection);
let hashes = 0;
const hash = (password) => sleep(20, `hash ${++hashes && password}`);
const password = { hash, verify: async (given) => given.hash === (await hash(given.password)) };
const auth = betterAuth({
  ...config,
  database,
  logger: { disabled: true },
  emailAndPassword: { enabled: true, password },
  plugins: [username(), lockoutPlugin({ store: postgresStore(database), storeTimeout: '20s', onStoreError: 'deny' })],
});

const server = createServer(async (req, res) => {
  if (req.url === '/hashes') return res.end(`${hashes}`);
  if (req.url !== '/direct') return toNodeHandler(auth)(req, res);
  await auth.api.signInEmail({ body: JSON.parse(await text(req)) }).catch((error) => {
    res.statusCode = error.statusCode;
  });
  res.end();
});
server.listen(0, '127.0.0.1', () => process.send(server.address().port));
