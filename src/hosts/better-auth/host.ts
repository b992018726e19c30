import { LockoutError } from '../../errors.js';
import { type Problem, statusText } from '../../http/reply.js';
import type { LockoutInternals } from '../../lockout/internals.js';
import type { FullLockout } from '../../lockout/types.js';
import { LoginFlow } from '../../web/flow.js';
import { addLoginForm, type Login, type LoginForm, type LoginOptions } from '../../web/login.js';
import { checkPagesOptions, type PagesOptions } from '../../web/pages/options.js';
import { Pages } from '../../web/pages/pages.js';
import { FetchExchange } from '../fetch/exchange.js';
import type { Api, AuthContext, HookContext } from './context.js';

export const OWNER = 'lockoutPlugin';

/** Turns Better Auth's calls into Exchanges, and our errors into its own. */
export class Host {
  readonly internals: LockoutInternals;
  readonly form: LoginForm;
  readonly #pages: Pages;
  readonly #basePath: string;

  constructor(
    readonly api: Api,
    readonly lockout: FullLockout,
    options: PagesOptions<Request> & LoginOptions,
    auth: AuthContext,
  ) {
    // Without a `baseURL`, Better Auth takes each request's Host header for it. A mailed link must never do that.
    const ownUrl = auth.baseURL || undefined;
    this.#basePath = new URL(ownUrl ?? auth.options.basePath, 'http://localhost').pathname.replace(/\/$/, '');
    const settings = checkPagesOptions(OWNER, { ...options, lockout, baseUrl: options.baseUrl ?? ownUrl });
    const flow = new LoginFlow(settings.internals, 'sent');
    this.internals = settings.internals;
    this.form = addLoginForm(OWNER, flow, { usernameField: 'email', passwordField: 'password' }, options);
    this.#pages = new Pages(settings, flow, this.#basePath);
  }

  /** The unlock routes and the challenge's script. `undefined` for any other request. */
  async serve(request: Request, auth: AuthContext): Promise<Response | undefined> {
    const exchange = this.#exchange(request, this.#addressOf(request.headers, auth), auth);
    const reply = exchange.mountPath === undefined ? undefined : await this.#pages.serve(exchange);
    return reply && exchange.responseOf(reply);
  }

  exchangeOf({ request, headers = request?.headers, body, path = '', context }: HookContext): FetchExchange<Login> {
    const url = (context.baseURL || `http://localhost${this.#basePath}`) + path;
    const ip = headers && this.#addressOf(headers, context);
    const exchange = this.#exchange(request ?? new Request(url, { method: 'POST', headers }), ip, context);
    // Better Auth answers even a form in JSON.
    exchange.headers.accept = 'application/json';
    exchange.body = body;
    return exchange;
  }

  errorOf({ type: _type, status, detail, ...fields }: Problem, headers: Headers = new Headers()): Error {
    if (fields.retryAfter !== undefined) headers.set('Retry-After', String(fields.retryAfter));
    const name = `${statusText(status)}`.toUpperCase().replaceAll(' ', '_');
    const given = Object.entries(fields).filter(([, value]) => value !== undefined);
    return new this.api.APIError(name, { message: detail, ...Object.fromEntries(given) }, headers);
  }

  /** For `catch`. Better Auth would answer any error of ours with a bare 500. */
  readonly rethrow = (error: unknown): never => {
    if (!(error instanceof LockoutError)) throw error;
    const { status, code, message: detail, retryAfter, disabled } = error as LockoutError & Record<string, unknown>;
    throw this.errorOf({ status, code, detail, retryAfter, disabled });
  };

  #exchange(request: Request, ip: string | undefined, auth: AuthContext): FetchExchange<Login> {
    const https = auth.authCookies.sessionToken.attributes.secure === true;
    return new FetchExchange(request, { ip }, { basePath: this.#basePath, https });
  }

  #addressOf(headers: Headers, auth: AuthContext): string {
    return this.api.getIP(headers, auth.options) ?? 'unknown';
  }
}
