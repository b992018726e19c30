import { LockoutError, RateLimitedError } from '../../errors.js';
import { crossSite, hasJsonBody, readFields, readJson } from '../../http/body.js';
import { isCrossSite } from '../../http/exchange.js';
import { type Reply, withAdditions } from '../../http/reply.js';
import type { Lockout } from '../../lockout/types.js';
import { badOption, checkFunction, checkKeys, checkText } from '../../options/check.js';
import { trustBrowser } from '../../web/devices.js';
import { checkFailureOptions, errorOf, FAILURE_OPTIONS, failureReply } from '../../web/failure.js';
import { LoginFlow } from '../../web/flow.js';
import {
  addLoginForm,
  type Credentials,
  isFailureByDefault,
  LOGIN_OPTIONS,
  Login,
  type Verdict,
} from '../../web/login.js';
import { checkPagesOptions, PAGES_OPTIONS, type PagesOptions } from '../../web/pages/options.js';
import { Pages } from '../../web/pages/pages.js';
import { checkBasePath, type FetchContext, FetchExchange } from './exchange.js';

type Target = string | ((request: Request, error: LockoutError) => string);

export interface FetchLockoutOptions extends PagesOptions<Request> {
  lockout: Lockout;
  /** The path that the pages are served under, such as `/auth`. Default: none. */
  basePath?: string;
  /** Default: `'username'`. */
  usernameField?: string;
  /** Default: `'password'`. */
  passwordField?: string;
  /** Attempts for which this is, or gives, `false` skip counting and timed locks. A disabled account stays out. */
  rateLimited?: boolean | ((request: Request) => boolean);
  /** Which errors from the check are wrong passwords. Default: a 4xx `status` other than 408 and 429. */
  isFailure?(error: unknown): boolean;
  /** Gets such an error. `false`: this failure is no wrong password, and is not counted. */
  countFailure?(error: unknown): boolean;
  /** Refusals and wrong passwords all get one fixed message and status, with no `Retry-After`. */
  conceal?: boolean;
  /** Without `accounts`: the name of the user that the check returned, to look for a ban. Default: `user.username`. */
  usernameOf?(user: never): string;
  /** For a challenge of your own. Called at most once, and only when one is due. Only `true` passes. */
  challengePassed?(request: Request): boolean | Promise<boolean>;
  /** Answer every failed login in JSON. Default: only where the client sent JSON or prefers it. */
  json?: boolean;
  /** Default: `/login-failure`, under `basePath`. */
  loginFailureUrl?: Target;
  /** Default: `/login-disabled`, under `basePath`. */
  loginDisabledUrl?: Target;
  /** Default: `/login-rate-limited`, under `basePath`. */
  loginRateLimitedUrl?: Target;
}

/** `headers` belong on your reply, and hold the device cookie. `response` has them already. */
export type FetchLogin<User> =
  | { user: User; headers: Headers; response?: undefined; error?: undefined }
  | { user?: undefined; headers: Headers; response: Response; error: LockoutError };

type Found<User> = User | false | null | undefined;
type Check<User> = (username: string, password: string) => Found<User> | PromiseLike<Found<User>>;

export interface FetchLockout {
  /** The failure pages, the unlock routes and the challenge's script. `undefined` for any other request. */
  pages(request: Request, context?: FetchContext): Promise<Response | undefined>;
  /** Reads a login from a form or JSON, and runs `check` if the budgets allow. Rejects with a fault of the check's. */
  login<User>(request: Request, context: FetchContext, check: Check<User>): Promise<FetchLogin<User>>;
  /** The challenge's widget and script, to put inside your login form. `''` unless a challenge is due. */
  challengeHtml(request: Request, context?: FetchContext): Promise<string>;
  /** Headers that make this browser a trusted device. Only for someone who has proved that the account is theirs. */
  trustDevice(request: Request, username: string): Promise<Headers>;
}

const OWNER = 'fetchLockout';
const OWN_OPTIONS = ['basePath', 'usernameField', 'passwordField', 'isFailure'];
const MAX_LOGIN_BYTES = 100 * 1024;

/** The login flow and its pages, for any framework that has a `Request` and a `Response`. */
export function fetchLockout(options: FetchLockoutOptions): FetchLockout {
  checkKeys(OWNER, options, [...new Set([...PAGES_OPTIONS, ...LOGIN_OPTIONS, ...FAILURE_OPTIONS, ...OWN_OPTIONS])]);
  const basePath = checkBasePath(`${OWNER}: basePath`, options.basePath);
  const settings = checkPagesOptions(OWNER, options);
  const failures = checkFailureOptions(OWNER, options, basePath);
  const isFailure = checkFunction(`${OWNER}: isFailure`, options.isFailure) ?? isFailureByDefault;
  const usernameField = checkText(`${OWNER}: usernameField`, options.usernameField ?? 'username');
  const passwordField = checkText(`${OWNER}: passwordField`, options.passwordField ?? 'password');
  const flow = new LoginFlow(settings.internals, 'sent');
  const form = addLoginForm(OWNER, flow, { usernameField, passwordField }, options);
  const pages = new Pages(settings, flow, basePath);
  const site = { basePath, https: pages.isHttps };
  /** For a form that is shown on the request of its failed login, which has none of that login's cookies yet. */
  const failedLogins = new WeakMap<Request, Login>();

  async function readLogin<User>(exchange: FetchExchange, check: Check<User>): Promise<Credentials | undefined> {
    if (isCrossSite(exchange, settings.origins)) throw crossSite();
    const body = hasJsonBody(exchange)
      ? await readJson(exchange, MAX_LOGIN_BYTES)
      : Object.fromEntries(await readFields(exchange, MAX_LOGIN_BYTES));
    exchange.body = body;
    const { [usernameField]: username, [passwordField]: password } = body;
    if (!username || !password || typeof username !== 'string' || typeof password !== 'string') return undefined;
    return {
      username,
      password,
      verify: () => verdictOf(() => check(username, password), isFailure),
      otherInputs: () => ({ fields: [body], headers: true }),
    };
  }

  async function login<User>(request: Request, context: FetchContext, check: Check<User>): Promise<FetchLogin<User>> {
    if (typeof check !== 'function')
      throw badOption('login: the third argument', 'a function that checks the password', check);
    const exchange = new FetchExchange<Login>(request, context ?? {}, site);
    if (exchange.address === undefined) warnOfNoAddress(flow);
    const login = new Login(form, exchange);
    const failed = (error: LockoutError, reply: Reply): FetchLogin<User> => {
      const response = exchange.responseOf(withAdditions(reply, login));
      return { error, response, headers: exchange.headersOf(login) };
    };
    try {
      await login.run(await readLogin(exchange, check), false);
      const { outcome } = login;
      if (outcome.is === 'fault') throw outcome.fault;
      if (outcome.is === 'right') return { user: outcome.verdict.user as User, headers: exchange.headersOf(login) };
      failedLogins.set(request, login);
      const error = errorOf(outcome);
      return failed(error, await failureReply(exchange, error, failures));
    } catch (error) {
      // An unreadable request, or an outage. Thrown, it would become the framework's 500.
      if (!(error instanceof LockoutError)) throw error;
      const isRefusal = error instanceof RateLimitedError;
      return failed(
        error,
        await (isRefusal ? failureReply(exchange, error, failures) : pages.problem(exchange, error, failures.json)),
      );
    }
  }

  return {
    login,
    async pages(request, context = {}) {
      const exchange = new FetchExchange(request, context, site);
      const reply = exchange.mountPath === undefined ? undefined : await pages.serve(exchange);
      return reply && exchange.responseOf(reply);
    },
    async challengeHtml(request, context = {}) {
      const exchange = new FetchExchange(request, context, site);
      exchange.login = failedLogins.get(request);
      return pages.challengeHtml(exchange);
    },
    async trustDevice(request, username) {
      const exchange = new FetchExchange(request, {}, site);
      return exchange.headersOf(await trustBrowser(flow, exchange, username));
    },
  };
}

async function verdictOf(check: () => unknown, isFailure: (error: unknown) => boolean): Promise<Verdict> {
  let user: unknown;
  try {
    user = await check();
  } catch (error) {
    if (!isFailure(error)) throw error;
    return { user: false, error };
  }
  // By its tag, since frameworks bring classes of their own.
  if (Object.prototype.toString.call(user) !== '[object Response]' && !(user instanceof Response)) return { user };
  throw new TypeError('login: the check gave a Response, which would pass for a user. Give the user, or false.');
}

function warnOfNoAddress({ internals: { settings, events } }: LoginFlow): void {
  if (!settings.perAddress) return;
  events.warn(
    'NO_ADDRESS',
    'A login came without an address, so "perAddress" did not apply to it. A Request has none: pass it as { ip }.',
  );
}
