import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { getRequestListener } from '@hono/node-server';
import express from 'express';
import { Passport } from 'passport';
import { createLockout, type FullLockout, failureHandler, Strategy } from 'passport-lockout';
import { fetchLockout } from 'passport-lockout/fetch';
import { lockoutPages } from 'passport-lockout/pages';
import { onTestFinished } from 'vitest';

export const OWNER = 'alice@example.com';
export const PASSWORD = 'Tq7!vexed-lantern';

/** An application with the one account `OWNER`, whose login takes `email` and `password`. */
export interface Host {
  name: string;
  /** Whether it takes forms, and has a page with one at /login. Every host takes JSON. */
  hasForms: boolean;
  loginPath: string;
  unlockPath: string;
  /** `policy` is for `createLockout`, and `pages` has `baseUrl`, `challenge` and `sendUnlockLink`. */
  start(policy: any, pages: any): Promise<{ lockout: FullLockout; listener: RequestListener }>;
}

const user = { id: 1, username: OWNER };
export const accounts = {
  find: async (name: string) => (name === OWNER ? user : null),
  findById: async (id: unknown) => (id === 1 ? user : null),
};
export const checkPassword = async (name: string, password: string) =>
  name === OWNER && password === PASSWORD ? user : null;

/** A server on loopback, whose listener comes once its address is known. */
export async function listen() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return { server, origin: `http://127.0.0.1:${(server.address() as AddressInfo).port}` };
}

export const passportHost: Host = {
  name: 'Express with Passport',
  hasForms: true,
  loginPath: '/login',
  unlockPath: '/unlock',
  async start(policy, options) {
    const lockout = createLockout({ ...policy, accounts });
    const verify = (name, password, done) => checkPassword(name, password).then((found) => done(null, found));
    const passport = new Passport().use(new Strategy({ lockout, usernameField: 'email' }, verify));
    const pages = lockoutPages({ lockout, ...options });
    const app = express().use(pages, express.urlencoded(), express.json());
    app.get('/login', (req, res) => pages.render(req, res, 'login'));
    const authenticate = passport.authenticate('local', { session: false, failWithError: true });
    app.post('/login', authenticate, (_req, res) => res.json('Welcome'), failureHandler());
    return { lockout, listener: app };
  },
};

export const fetchHost: Host = {
  name: 'Fetch',
  hasForms: true,
  loginPath: '/login',
  unlockPath: '/auth/unlock',
  async start(policy, options) {
    const lockout = createLockout({ ...policy, accounts });
    const guard = fetchLockout({ lockout, usernameField: 'email', basePath: '/auth', ...options });
    async function handle(request: Request, { incoming }: any) {
      const context = { ip: incoming.socket.remoteAddress };
      const page = await guard.pages(request, context);
      if (page) return page;
      if (request.method === 'GET') {
        return new Response(`<form action="/login">${await guard.challengeHtml(request, context)}</form>`);
      }
      const login = await guard.login(request, context, checkPassword);
      return login.user ? Response.json('Welcome', { headers: login.headers }) : login.response;
    }
    return { lockout, listener: getRequestListener(handle, { overrideGlobalObjects: false }) };
  },
};
