import { join } from 'node:path';
import { csrfSync } from 'csrf-sync';
import express, { type Express, type Request, type RequestHandler } from 'express';
import helmet from 'helmet';
import passport from 'passport';
import { failureHandler, requireEnabled, Strategy } from 'passport-lockout';
import { createAdmin } from 'passport-lockout/admin';
import { bcryptVerify } from 'passport-lockout/bcrypt';
import { altcha } from 'passport-lockout/challenge';
import { lockoutPages } from 'passport-lockout/pages';
import { errorPage } from './errors.js';
import { unlockMailer } from './mail.js';
import messages from './messages.json';
import { passwordPage } from './password.js';
import type { Services } from './services.js';
import { sessions } from './sessions.js';
import { findUser } from './users.js';

const isAdmin = (req: Request): boolean => req.user?.username === 'admin';

export function createApp(services: Services, baseUrl: string, smtpUrl: string | undefined): Express {
  const { prisma, lockout, firewall } = services;

  const verify = bcryptVerify((name) => findUser(services, name), { hashField: 'passwordHash' });
  passport.use(new Strategy({ lockout }, verify));
  passport.serializeUser((user, done) => done(null, user.id));
  passport.deserializeUser((id: number, done) => {
    prisma.user.findUnique({ where: { id } }).then((user) => done(null, user), done);
  });

  const sendUnlockLink = unlockMailer(services, smtpUrl);
  const pages = lockoutPages({
    lockout,
    baseUrl,
    sendUnlockLink,
    challenge: altcha(),
    views: join(__dirname, 'views'),
    locale: 'auto',
    messages,
  });
  const { csrfSynchronisedProtection: csrf } = csrfSync({
    size: 32,
    getTokenFromRequest: (req) => req.body?._csrf ?? req.get('X-CSRF-Token'),
    errorConfig: { message: messages.en['app.problem.expired'] },
  });

  const app = express();
  app.use(helmet());
  // First, so that a banned client costs no session lookup.
  app.use(firewall.middleware);
  app.use(pages);
  app.use(sessions(services), passport.session(), requireEnabled(lockout));

  // The console, like the pages, reads its own forms and refuses those of other sites.
  app.get('/admin', (req, res, next) => (req.user ? next() : res.redirect('/login')));
  app.use('/admin', createAdmin({ lockout, firewall, authorize: (req) => isAdmin(req) && req.user?.username }));

  app.use(express.urlencoded(), express.json(), csrf);
  app.get('/login', (req, res) => pages.render(req, res, 'login'));
  const welcome: RequestHandler = async (req, res) => {
    // Only now is the password known, since nothing records which accounts have a sprayed one.
    const isSprayed = await lockout.isSprayed(String(req.body?.password)).catch(() => false);
    res.redirect(isSprayed ? '/password?sprayed' : '/');
  };
  app.post('/login', passport.authenticate('local', { failWithError: true }), welcome, failureHandler());
  app.use('/password', passwordPage(services, pages));
  app.get(['/', '/logout'], (req, res) => {
    if (!req.user) return res.redirect('/login');
    pages.render(req, res, 'home', {
      username: req.user.username,
      isAdmin: isAdmin(req),
      changed: 'changed' in req.query,
    });
  });
  app.post('/logout', (req, res, next) => req.logout((error) => (error ? next(error) : res.redirect('/login'))));

  app.use((_req, _res, next) => next({ status: 404, message: messages.en['app.problem.notFound'] }));
  app.use(errorPage(pages));
  return app;
}
