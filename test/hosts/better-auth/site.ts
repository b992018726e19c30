import { betterAuth } from 'better-auth';
import { memoryAdapter } from 'better-auth/adapters/memory';
import { getMigrations } from 'better-auth/db/migration';
import { toNodeHandler } from 'better-auth/node';
import { admin, emailOTP, magicLink, multiSession, phoneNumber, twoFactor, username } from 'better-auth/plugins';
import { lockoutPlugin } from 'passport-lockout/better-auth';
import { onTestFinished } from 'vitest';
import { testClock } from '../../support/clock.js';
import { type Host, OWNER, PASSWORD } from '../hosts.js';

export const ORIGIN = 'https://example.com';
export const RIGHT = 'the right one';
export const ALICE = { email: 'alice@example.com', username: 'alice', phoneNumber: '15550100' };
export const AUTH_SECRET = 'the secret of Better Auth, for the tests only';

export const inMemory = () => memoryAdapter({ user: [], session: [], account: [], verification: [], twoFactor: [] });

/** A client that keeps cookies. Each reply is its status, its headers and the fields of its JSON. */
export function clientOf(auth, ip = '192.0.2.1') {
  const cookies = new Map<string, string>();
  const headers = () => ({ origin: ORIGIN, 'x-forwarded-for': ip, cookie: [...cookies.values()].join('; ') });
  async function send(path: string, body?: object, more = {}) {
    const response: Response = await auth.handler(
      new Request(path.startsWith('http') ? path : `${ORIGIN}/api/auth${path}`, {
        ...(body && { method: 'POST', body: JSON.stringify(body) }),
        headers: { ...headers(), ...(body && { 'content-type': 'application/json' }), ...more },
      }),
    );
    for (const line of response.headers.getSetCookie()) {
      if (/Max-Age=0/.test(line)) cookies.delete(line.split('=')[0]);
      else cookies.set(line.split('=')[0], line.split(';')[0]);
    }
    const text = await response.text();
    const json = response.headers.get('content-type')?.includes('json') ? JSON.parse(text || 'null') : { text };
    return { ...json, status: response.status, headers: response.headers };
  }
  return {
    send,
    cookies,
    headers,
    login: (password = RIGHT, email = ALICE.email, more = {}) => send('/sign-in/email', { email, password, ...more }),
    whoAmI: async () => (await send('/get-session')).user?.email,
    isTrusted: () => cookies.has('lockout_device'),
  };
}

/** Better Auth with its plugins that take passwords, a cheap hash that is counted, and alice. */
export async function site(options = {}, { emailAndPassword = {}, first = true, ...authOptions }: any = {}) {
  const clock = testClock();
  const protection = lockoutPlugin({ limit: 3, trustedDevices: true, now: clock.now, ...options });
  const warnings: string[] = [];
  protection.lockout.on('warning', ({ code }) => warnings.push(code));
  const hashed: string[] = [];
  const hash = async (password: string) => `hash ${hashed.push(password) && password}`;
  /** Links and codes, the latest first. */
  const sent: string[] = [];
  const deliver = async ({ url, otp, code }: any) => void sent.unshift(url ?? otp ?? code);
  const others = [
    username(),
    phoneNumber({ sendOTP: deliver, sendPasswordResetOTP: deliver }),
    twoFactor({ otpOptions: { sendOTP: deliver }, skipVerificationOnEnable: true }),
    magicLink({ sendMagicLink: deliver }),
    emailOTP({ sendVerificationOTP: deliver }),
    multiSession(),
    admin(),
  ];
  const config = {
    baseURL: ORIGIN,
    secret: AUTH_SECRET,
    database: inMemory(),
    logger: { disabled: true },
    user: { deleteUser: { enabled: true } },
    emailAndPassword: {
      enabled: true,
      password: { hash, verify: async (given) => given.hash === (await hash(given.password)) },
      sendResetPassword: deliver,
      ...emailAndPassword,
    },
    plugins: first ? [protection, ...others] : [...others, protection],
    ...authOptions,
  };
  if (authOptions.database) await (await getMigrations(config)).runMigrations();
  const auth: any = betterAuth(config);
  const { internalAdapter } = await auth.$context;
  onTestFinished(() => protection.lockout.close());

  async function addUser(fields: object, password: string | false = RIGHT) {
    const user = await internalAdapter.createUser({
      name: 'A user',
      emailVerified: true,
      phoneNumberVerified: true,
      ...fields,
    });
    const data = { userId: user.id, accountId: user.id, providerId: 'credential', createdAt: new Date() };
    const row = { ...data, updatedAt: new Date(), password: password ? `hash ${password}` : null };
    if (password !== false) await (await auth.$context).adapter.create({ model: 'account', data: row });
    return user.id as string;
  }
  const id = await addUser(ALICE);
  const client = (ip?: string) => clientOf(auth, ip);
  async function signedIn(email?: string) {
    const browser = client();
    await browser.login(RIGHT, email);
    return browser;
  }
  async function lock() {
    for (const guess of ['one', 'two', 'three']) await client('203.0.113.9').login(guess);
  }
  return { auth, lockout: protection.lockout, id, clock, hashed, sent, warnings, addUser, client, signedIn, lock };
}

export const betterAuthHost: Host = {
  name: 'Better Auth',
  hasForms: false,
  loginPath: '/api/auth/sign-in/email',
  unlockPath: '/api/auth/unlock',
  async start({ secret, ...policy }, { baseUrl, ...pages }) {
    const protection = lockoutPlugin({ ...policy, ...pages });
    const password = { hash: async (text) => text, verify: async (given) => given.hash === given.password };
    const auth = betterAuth({
      baseURL: baseUrl,
      secret,
      database: inMemory(),
      logger: { disabled: true },
      emailAndPassword: { enabled: true, password },
      plugins: [protection],
    });
    await auth.api.signUpEmail({ body: { name: 'Alice', email: OWNER, password: PASSWORD } });
    return { lockout: protection.lockout, listener: toNodeHandler(auth) };
  },
};
