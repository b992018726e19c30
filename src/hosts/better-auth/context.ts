// The parts of Better Auth that the plugin uses. Declared here, so that our types need none of its packages.

export type User = { id: string; email: string; twoFactorEnabled?: boolean; isAnonymous?: boolean };
export type Session = { token: string; userId: string; createdAt: Date | string; impersonatedBy?: string | null };
export type SignedIn = { session: Session; user: User };
export type AccountRow = { userId: string; providerId: string; password?: string | null };

export interface Adapter {
  findOne(query: { model: string; where: { field: string; value: unknown }[] }): Promise<User | null>;
}

export interface InternalAdapter {
  findUserByEmail(
    email: string,
    options?: { includeAccounts?: boolean },
  ): Promise<{ user: User; accounts: AccountRow[] } | null>;
  findCredentialAccount(userId: string): Promise<AccountRow | null>;
  updatePassword(userId: string, hash: string): Promise<void>;
  findSession(token: string): Promise<SignedIn | null>;
  findSessions(tokens: string[], options?: object): Promise<SignedIn[]>;
  deleteSession(token: string): Promise<void>;
}

/** One for the application, and a shallow copy of it for each call of an endpoint. */
export interface AuthContext {
  baseURL: string;
  secretConfig: string | { keys: Map<number, string>; legacySecret?: string | undefined };
  options: { basePath: string; plugins: { id: string }[] };
  authCookies: { sessionToken: { attributes: { secure?: boolean } }; sessionData: { name: string } };
  adapter: Adapter;
  internalAdapter: InternalAdapter;
  password: {
    hash(password: string): Promise<string>;
    verify(given: { hash: string; password: string }): Promise<boolean>;
  };
  hasPlugin(id: string): boolean;
  session: SignedIn | null;
  /** The session whose cookie the reply sets. It may be an old one. */
  newSession: SignedIn | null;
  /** Set once the endpoint has ended. */
  returned?: unknown;
  responseHeaders?: Headers;
}

/** What a hook is given. A call through `auth.api` may have no request, and no headers. */
export interface HookContext {
  path?: string;
  body?: Record<string, unknown>;
  request?: Request;
  headers?: Headers;
  context: AuthContext;
  responseHeaders: Headers;
}

/** `better-auth/api`. */
export interface Api {
  APIError: new (status: string, body: object, headers?: Headers) => Error;
  createAuthMiddleware(handler: (hook: HookContext) => Promise<unknown>): (input: unknown) => Promise<unknown>;
  getIP(headers: Headers, options: object): string | null;
  getSessionFromCtx(hook: HookContext): Promise<SignedIn | null>;
}
