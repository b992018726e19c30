import { AccountDisabledError, LockoutError, StoreUnavailableError } from '../../errors.js';
import type { Additions } from '../../http/reply.js';
import { idKey } from '../../lockout/names.js';
import { trustBrowser } from '../../web/devices.js';
import type { AccountRow, AuthContext, HookContext, InternalAdapter, Session, SignedIn, User } from './context.js';
import type { Host } from './host.js';
import { PasswordGuard, SCOPE } from './passwords.js';

/** What has happened in one call of an endpoint. A class, since Better Auth may copy a context's plain objects. */
class Call {
  readonly own: Pick<AuthContext, 'adapter' | 'internalAdapter' | 'password'>;
  readonly passwords: PasswordGuard;
  /** The user of `updatePassword`, whose database hook is given only a count. */
  resetting: string | undefined;
  newUser: string | undefined;
  newPasswordOf: string | undefined;
  /** By token: the sessions that it has created, and those that it has read and found live. */
  readonly sessions = new Map<string, 'new' | 'live'>();

  constructor(host: Host, hook: HookContext) {
    // One endpoint may call another with its own context.
    const { adapter, internalAdapter, password } = callOf(hook)?.own ?? hook.context;
    this.own = { adapter, internalAdapter, password };
    this.passwords = new PasswordGuard(host, hook, this.own);
  }
}

const NEW_PASSWORD = { reason: 'new password' };

type Hook = HookContext | null | undefined;

const callOf = (hook: Hook): Call | undefined => (hook?.context as { lockoutCall?: Call } | undefined)?.lockoutCall;

/** Keeps the lockout and Better Auth in step: bans end sessions, and new passwords and sessions renew devices. */
export class Hooks {
  /** What an outage kept the lockout from hearing. */
  readonly #untold: (() => Promise<void>)[] = [];

  constructor(private readonly host: Host) {
    host.internals.link.afterOutage(() => Promise.all(this.#untold.splice(0).map((tell) => this.#tell(tell))));
  }

  async before(hook: HookContext): Promise<void> {
    const call = new Call(this.host, hook);
    const tools = call.passwords.tools();
    const own = call.own.internalAdapter;
    const ifLive = async (found: SignedIn | null): Promise<SignedIn | null> => {
      if (!found || (await this.#endIfOut(found.session, own))) return null;
      call.sessions.set(found.session.token, call.sessions.get(found.session.token) ?? 'live');
      return found;
    };
    const internalAdapter: InternalAdapter = {
      ...tools.internalAdapter,
      findSession: (token) => own.findSession(token).then(ifLive),
      async findSessions(tokens, options) {
        const found = await Promise.all((await own.findSessions(tokens, options)).map(ifLive));
        return found.filter((one) => one !== null);
      },
      updatePassword(userId, hash) {
        call.resetting = userId;
        return own.updatePassword(userId, hash);
      },
    };
    Object.assign(hook.context, tools, { internalAdapter, lockoutCall: call });
  }

  async after(hook: HookContext): Promise<void> {
    const call = callOf(hook);
    if (!call) return;
    await this.#guardCookieCache(hook, call);
    const userId = await this.#provenUser(hook, call);
    if (!userId) return;
    const { form, internals } = this.host;
    const exchange = this.host.exchangeOf(hook);
    const { login } = call.passwords;
    let additions: Additions = login?.userId === userId ? login.additions : {};
    if (internals.settings.trustedDevices && (login?.userId !== userId || call.newPasswordOf)) {
      // The session exists, which an outage now must not hide.
      additions = await trustBrowser(form.flow, exchange, { id: userId }).catch((error) => {
        if (error instanceof LockoutError) return {};
        throw error;
      });
    }
    for (const [name, value] of exchange.headersOf(additions)) hook.responseHeaders.append(name, value);
  }

  /** Only `after` hooks, which run once the transaction has ended. Inside it, each could wait for the other. */
  databaseHooks(auth: AuthContext): object {
    const { lockout, internals } = this.host;
    const onAccount = async (row: AccountRow | number | null, hook: Hook): Promise<void> => {
      const call = callOf(hook);
      const id = typeof row === 'object' && row ? row.providerId === 'credential' && row.userId : call?.resetting;
      if (!id || id === call?.newUser) return;
      if (call) call.newPasswordOf = id;
      await this.#tell(async () => {
        await lockout.passwordChanged({ id }, NEW_PASSWORD);
        await internals.changes.unlockScope({ id }, SCOPE, NEW_PASSWORD);
      });
    };
    const onSession = async (session: Session, hook: Hook): Promise<void> => {
      if (await this.#endIfOut(session, auth.internalAdapter)) this.host.rethrow(new AccountDisabledError());
      callOf(hook)?.sessions.set(session.token, 'new');
    };
    const onUser = async ({ id }: User, hook: Hook): Promise<void> => {
      const call = callOf(hook);
      if (call) call.newUser = id;
    };
    const onDeletion = ({ id }: User) => this.#tell(() => lockout.forget({ id }, { reason: 'account deleted' }));
    return {
      user: { create: { after: onUser }, delete: { after: onDeletion } },
      account: { create: { after: onAccount }, update: { after: onAccount } },
      session: { create: { after: onSession } },
    };
  }

  /** Some endpoints renew the cookie cache from the cache itself, which would keep a banned session alive for ever. */
  async #guardCookieCache({ context }: HookContext, call: Call): Promise<void> {
    const { responseHeaders, authCookies } = context;
    const { session } = context.newSession ?? context.session ?? {};
    if (!responseHeaders || !session || call.sessions.has(session.token)) return;
    const cookies = responseHeaders.getSetCookie();
    const others = cookies.filter((line) => !line.startsWith(authCookies.sessionData.name) || /Max-Age=0/.test(line));
    if (others.length === cookies.length) return;
    if (!(await this.#endIfOut(session, call.own.internalAdapter).catch(() => true))) return;
    responseHeaders.delete('Set-Cookie');
    for (const line of others) responseHeaders.append('Set-Cookie', line);
  }

  /** Whose trusted device the client has become. An older session proves nothing, unless it has just set the password. */
  async #provenUser(hook: HookContext, call: Call): Promise<string | undefined> {
    const { newSession, session } = hook.context;
    const isNew =
      newSession && call.sessions.get(newSession.session.token) === 'new' && !awaitsSecondFactor(hook, newSession);
    const proof = isNew ? newSession : call.newPasswordOf && (session ?? (await this.host.api.getSessionFromCtx(hook)));
    if (!proof || proof.session.impersonatedBy || proof.user.isAnonymous) return undefined;
    return isNew || proof.user.id === call.newPasswordOf ? proof.user.id : undefined;
  }

  /** Deletes the session if its account is disabled, or has been banned since it began. Gives whether it did. */
  async #endIfOut({ userId, createdAt, token }: Session, own: InternalAdapter): Promise<boolean> {
    const { internals, rethrow } = this.host;
    // Without an `enabled` column the key is all that matters, which spares each request a query.
    const byKey = { key: idKey(userId), username: userId, account: undefined };
    const subject = internals.lookup.hasColumn ? await internals.lookup.findById(userId).catch(rethrow) : byKey;
    const standing = subject && (await internals.sessions.standing(subject, +new Date(createdAt)).catch(rethrow));
    if (!standing?.disabled && !standing?.ended) return false;
    await own.deleteSession(token);
    return true;
  }

  /** The change has been saved, so an error now would only mislead, and skip the application's own hooks. */
  async #tell(tell: () => Promise<void>): Promise<void> {
    await tell().catch((error) => {
      if (!(error instanceof LockoutError)) throw error;
      if (!(error instanceof StoreUnavailableError)) return;
      this.#untold.push(tell);
      this.host.internals.events.warn(
        'CHANGE_NOT_STORED',
        'A new password or a deletion came during an outage. It is stored when the store is back, if this process ' +
          "still runs. Until then, the account's old devices and counts stand.",
      );
    });
  }
}

/** The two-factor plugin takes the session back in a hook of its own, which may come after ours. */
function awaitsSecondFactor({ path = '', context }: HookContext, { user }: SignedIn): boolean {
  const ids = context.options.plugins.map(({ id }) => id);
  const comesLater = ids.indexOf('two-factor') > ids.indexOf('passport-lockout');
  return comesLater && user.twoFactorEnabled === true && !path.startsWith('/two-factor/');
}
