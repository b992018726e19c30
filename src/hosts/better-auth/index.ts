import { randomBytes } from 'node:crypto';
import { createLockout } from '../../lockout/create.js';
import { lockoutInternals } from '../../lockout/internals.js';
import { OPTIONS } from '../../lockout/settings.js';
import type { FullLockout, LockoutSetup } from '../../lockout/types.js';
import { checkKeys } from '../../options/check.js';
import type { AccountSource, SourceAccount } from '../../stores/accounts.js';
import { PAGES_OPTIONS, type PagesOptions } from '../../web/pages/options.js';
import type { Api, AuthContext } from './context.js';
import { Hooks } from './hooks.js';
import { Host, OWNER } from './host.js';

/** The options of `createLockout` and of the pages. `accounts`, `secret` and `baseUrl` default to Better Auth's own. */
export interface LockoutPluginOptions extends LockoutSetup, Omit<PagesOptions<Request>, 'nameOf'> {
  /** Sign-ins for which this is, or gives, `false` skip counting and timed locks. A disabled account stays out. */
  rateLimited?: boolean | ((request: Request) => boolean);
  /** Refusals get the same error as wrong passwords, with no `Retry-After`. */
  conceal?: boolean;
  /** For a challenge of your own. Called at most once, and only when one is due. Only `true` passes. */
  challengePassed?(request: Request): boolean | Promise<boolean>;
}

/** A plugin for `betterAuth({ plugins })`. */
export interface LockoutPlugin {
  readonly id: 'passport-lockout';
  /** For the console, the command and your own calls. They work once `betterAuth()` has been given the plugin. */
  readonly lockout: FullLockout;
}

const OWN_OPTIONS = [
  ...PAGES_OPTIONS.filter((name) => name !== 'lockout' && name !== 'nameOf'),
  ...['rateLimited', 'conceal', 'challengePassed'],
];

/**
 * Guards every endpoint of Better Auth that checks a password.
 *
 * @example betterAuth({ database, emailAndPassword: { enabled: true }, plugins: [lockoutPlugin({ store })] })
 */
export function lockoutPlugin(options: LockoutPluginOptions = {}): LockoutPlugin {
  checkKeys(OWNER, options, [...OPTIONS, ...OWN_OPTIONS]);
  let start: (auth: AuthContext) => void;
  let started = new Promise<AuthContext>((resolve) => {
    start = resolve;
  });
  const lockout = createLockout({
    ...Object.fromEntries(Object.entries(options).filter(([name]) => !OWN_OPTIONS.includes(name))),
    accounts: options.accounts ?? usersOf(() => started),
    // Until Better Auth starts, and tells its own.
    secret: options.secret ?? randomBytes(32).toString('hex'),
  });
  let parts: ReturnType<typeof assemble>;

  function assemble(api: Api, auth: AuthContext) {
    if (!options.secret) lockoutInternals(lockout).settings.signer?.replace("Better Auth's secret", secretsOf(auth));
    const host = new Host(api, lockout, options, auth);
    const hooks = new Hooks(host);
    const before = api.createAuthMiddleware((hook) => hooks.before(hook));
    return { host, hooks, before, after: api.createAuthMiddleware((hook) => hooks.after(hook)) };
  }

  const plugin = {
    id: 'passport-lockout',
    lockout,
    async init(auth: AuthContext) {
      // Only now: it is an ES module, which cannot be required while the application's own import is still loading it.
      const api = (await import('better-auth/api')) as unknown as Api;
      parts ??= assemble(api, auth);
      start(auth);
      // An application may call betterAuth() again, with a new connection.
      started = Promise.resolve(auth);
      return { options: { databaseHooks: parts.hooks.databaseHooks(auth) } };
    },
    hooks: {
      before: [{ matcher: () => true, handler: (input: unknown) => parts.before(input) }],
      after: [{ matcher: () => true, handler: (input: unknown) => parts.after(input) }],
    },
    async onRequest(request: Request, auth: AuthContext) {
      const response = await parts.host.serve(request, auth);
      return response && { response };
    },
  } as const;
  return plugin;
}

/** The current one first. */
function secretsOf({ secretConfig }: AuthContext): string[] {
  if (typeof secretConfig === 'string') return [secretConfig];
  const { keys, legacySecret } = secretConfig;
  return [...keys.values(), ...(legacySecret ? [legacySecret] : [])];
}

/** Better Auth's users. Each is named by its email, the one field that all have, and is found by that first. */
function usersOf(started: () => Promise<AuthContext>): AccountSource {
  async function findBy(field: string, value: string): Promise<SourceAccount | null> {
    // PostgreSQL rejects a query with a NUL in it.
    if (value.includes('\0')) return null;
    const user = await (await started()).adapter.findOne({ model: 'user', where: [{ field, value }] });
    return user && { id: user.id, username: user.email };
  }
  return {
    async find(name) {
      const auth = await started();
      const fields = [
        'email',
        auth.hasPlugin('username') && 'username',
        auth.hasPlugin('phone-number') && 'phoneNumber',
      ];
      const found = await Promise.all(fields.map((field) => field && findBy(field, name)));
      return found.find(Boolean) || null;
    },
    findById: (id) => findBy('id', String(id)),
  };
}
