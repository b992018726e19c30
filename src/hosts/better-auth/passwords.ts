import { BadCredentialsError } from '../../errors.js';
import type { Additions } from '../../http/reply.js';
import { errorOf, failureProblem } from '../../web/failure.js';
import { Login } from '../../web/login.js';
import type { AuthContext, HookContext } from './context.js';
import type { Host } from './host.js';

/** Better Auth's own error for a wrong password, by sign-in endpoint. */
const WRONG: Record<string, { code: string; detail: string } | undefined> = {
  '/sign-in/email': { code: 'INVALID_EMAIL_OR_PASSWORD', detail: 'Invalid email or password' },
  '/sign-in/username': { code: 'INVALID_USERNAME_OR_PASSWORD', detail: 'Invalid username or password' },
  '/sign-in/phone-number': { code: 'INVALID_PHONE_NUMBER_OR_PASSWORD', detail: 'Invalid phone number or password' },
};

/** Of every other endpoint that checks a password. A stranger's lock then does not stop the owner's session. */
export const SCOPE = 'reauthenticate';

type Tools = Pick<AuthContext, 'adapter' | 'internalAdapter' | 'password'>;
type Verify = () => Promise<boolean>;

/**
 * Puts the lockout around each password check of one call. No pair of hooks can: an after hook is skipped when the
 * endpoint throws. So the call gets a `verify` of ours, and look-ups that tell whose password it is.
 */
export class PasswordGuard {
  /** A right login, and what its reply is to get if it creates a session. */
  login: { userId: string; additions: Additions } | undefined;
  /** The user whose password was last read. */
  #userId: string | undefined;
  #checked = false;

  constructor(
    private readonly host: Host,
    private readonly hook: HookContext,
    private readonly own: Tools,
  ) {}

  /** What the endpoint is to use in place of Better Auth's own. */
  tools(): Tools {
    const { adapter, internalAdapter, password } = this.own;
    const isSignIn = WRONG[this.hook.path ?? ''] !== undefined;
    // A sign-in that finds no password gives up before `verify`, and must count all the same.
    const awaitsCheck = (): boolean => isSignIn && !this.#checked && this.hook.context.returned === undefined;
    const findOne: Tools['adapter']['findOne'] = async (query) => {
      const found = await adapter.findOne(query);
      if (!found && query.model === 'user' && awaitsCheck()) await this.#noPassword(undefined, query.where[0]?.value);
      return found;
    };
    return {
      password: { ...password, verify: (given) => this.#verify(given.password, () => password.verify(given)) },
      adapter: isSignIn ? { ...adapter, findOne } : adapter,
      internalAdapter: {
        ...internalAdapter,
        findUserByEmail: async (email, options) => {
          const found = await internalAdapter.findUserByEmail(email, options);
          if (!options?.includeAccounts) return found;
          this.#userId = found?.user.id;
          const hasPassword = found?.accounts.some((row) => row.providerId === 'credential' && row.password);
          if (!hasPassword && awaitsCheck()) await this.#noPassword(this.#userId, email);
          return found;
        },
        findCredentialAccount: async (userId) => {
          const row = await internalAdapter.findCredentialAccount(userId);
          this.#userId = userId;
          if (!row?.password && awaitsCheck()) await this.#noPassword(userId);
          return row;
        },
      },
    };
  }

  async #verify(password: string, verify: Verify): Promise<boolean> {
    const { path = '', body, context } = this.hook;
    if (path.startsWith('/sign-in/')) {
      // If a later Better Auth finds its user in another way, the check is still counted.
      const typed = body?.email ?? body?.username ?? body?.phoneNumber;
      if (this.#userId || typed) return this.#logIn(this.#userId, typed, password, verify);
    }
    const userId = this.#userId ?? context.session?.user.id;
    return userId ? this.#reauthenticate(userId, password, verify) : verify();
  }

  /** At the cost of one hash, as a wrong password is. It always rejects. */
  #noPassword(userId: string | undefined, typed?: unknown): Promise<boolean> {
    const password = String(this.hook.body?.password);
    return this.#logIn(userId, typed, password, () => this.own.password.hash(password).then(() => false));
  }

  async #logIn(userId: string | undefined, typed: unknown, password: string, verify: Verify): Promise<boolean> {
    const { host } = this;
    this.#checked = true;
    const exchange = this.#exchange();
    const username = userId ? await this.#nameOf(userId) : typed;
    const login = new Login(host.form, exchange);
    const verdict = async () => {
      const right = await verify();
      return { user: right && { id: userId ?? (await host.internals.lookup.lookUp(typed)).account?.id } };
    };
    await login.run(
      { username, password, verify: verdict, otherInputs: () => ({ fields: [], headers: false }) },
      false,
    );
    const { outcome } = login;
    if (outcome.is === 'fault') return host.rethrow(outcome.fault);
    if (outcome.is === 'right') {
      this.login = userId ? { userId, additions: login } : undefined;
      return true;
    }
    const error = errorOf(outcome);
    const usual = error instanceof BadCredentialsError ? WRONG[this.hook.path ?? ''] : {};
    if (!usual) return false;
    const problem = await Promise.resolve(failureProblem(exchange, error)).catch(host.rethrow);
    throw host.errorOf({ ...problem, ...usual }, exchange.headersOf(login));
  }

  async #reauthenticate(userId: string, password: string, verify: Verify): Promise<boolean> {
    const { lockout, rethrow } = this.host;
    const who = { username: await this.#nameOf(userId), ip: this.#exchange().address, password, scope: SCOPE };
    return lockout
      .attempt(who, verify)
      .catch((error) => (error instanceof BadCredentialsError ? false : rethrow(error)));
  }

  /** Not what was typed: one user's phone number may be another's username, who could then clear the count. */
  async #nameOf(userId: string): Promise<string> {
    const subject = await this.host.internals.lookup.findById(userId).catch(this.host.rethrow);
    if (subject) return subject.username;
    // The application's own `accounts` may leave users out.
    return (
      (await this.own.adapter.findOne({ model: 'user', where: [{ field: 'id', value: userId }] }))?.email ?? userId
    );
  }

  #exchange() {
    const exchange = this.host.exchangeOf(this.hook);
    if (exchange.address === 'unknown') {
      this.host.internals.events.warn(
        'NO_ADDRESS',
        'Better Auth found no address for a request, so all such clients count as one. Set its ' +
          'advanced.ipAddress.ipAddressHeaders or trustedProxies to suit your proxy.',
      );
    }
    return exchange;
  }
}
