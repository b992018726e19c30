import bcrypt from 'bcrypt';
import { Router } from 'express';
import { BadCredentialsError, LockoutError, trustDevice } from 'passport-lockout';
import type { LockoutPages } from 'passport-lockout/pages';
import type { Services } from './services.js';

/** The page on which a logged-in user changes her password. */
export function passwordPage({ prisma, lockout }: Services, pages: LockoutPages): Router {
  /** Gives what went wrong, as the last part of a message's key. */
  async function change({ id, username }: Express.User, ip: string | undefined, current: string, next: string) {
    if (next.length < 8 || Buffer.byteLength(next) > 72) return 'length';
    if (await lockout.isSprayed(next)) return 'common';
    const { passwordHash } = await prisma.user.findUniqueOrThrow({ where: { id } });
    try {
      // Whoever has her session could guess here. The scope has a budget of its own, so no stranger can block it.
      await lockout.attempt({ username, ip, scope: 'change-password' }, () => bcrypt.compare(current, passwordHash));
    } catch (error) {
      if (!(error instanceof LockoutError) || error.status >= 500) throw error;
      return error instanceof BadCredentialsError ? 'wrong' : 'refused';
    }
    await prisma.user.update({ where: { id }, data: { passwordHash: await bcrypt.hash(next, 10) } });
    await lockout.passwordChanged({ id }, { by: username });
    return undefined;
  }

  return Router()
    .use((req, res, next) => (req.user ? next() : res.redirect('/login')))
    .get('/', (req, res) => pages.render(req, res, 'password', { notice: NOTICES.find((name) => name in req.query) }))
    .post('/', async (req, res) => {
      const user = req.user as Express.User;
      const text = (name: string): string => (typeof req.body?.[name] === 'string' ? req.body[name] : '');
      const problem = await change(user, req.ip, text('current'), text('new'));
      // A redirect either way, so that a reload sends nothing again.
      if (problem) return res.redirect(`/password?${problem}`);
      await trustDevice(lockout, req, user.username);
      res.redirect('/?changed');
    });
}

const NOTICES = ['sprayed', 'common', 'length', 'wrong', 'refused'];
