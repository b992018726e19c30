import { compare, genSaltSync } from 'bcrypt';
import { badOption, checkCount, checkKeys, checkText } from '../../options/check.js';
import type { IVerifyOptions } from './types.js';

export interface BcryptVerifyOptions {
  /** The user's property that holds the hash. Default: `'passwordHash'`. */
  hashField?: string;
  /** The cost of your hashes, for unknown names that come before any known one. Default: 10. */
  cost?: number;
}

const HASH = /^\$2[aby]\$(0[4-9]|[12]\d|3[01])\$[./A-Za-z0-9]{53}$/;
const MESSAGE = 'Wrong username or password.';

/**
 * A verify callback for users with bcrypt hashes. A name that does not exist costs as much time as one that does.
 * A user with no hash cannot log in, and a hash that is not bcrypt's is a fault.
 */
export function bcryptVerify<User extends object>(
  findUser: (username: string) => User | null | undefined | PromiseLike<User | null | undefined>,
  options: BcryptVerifyOptions = {},
): (
  username: string,
  password: string,
  done: (error: unknown, user?: User | false, info?: IVerifyOptions) => void,
) => void {
  if (typeof findUser !== 'function') throw badOption('bcryptVerify: findUser', 'a function', findUser);
  checkKeys('bcryptVerify', options, ['hashField', 'cost']);
  const hashField = checkText('bcryptVerify: hashField', options.hashField ?? 'passwordHash');
  // The decoy follows the cost that most recent users have. A few old hashes, tried over and over, cannot sway it.
  const costs = new Map<string, number>();
  let decoy = decoyFor(checkCount('bcryptVerify: cost', options.cost ?? 10, 31));

  const learn = (hash: string, cost: number): void => {
    const salt = hash.slice(7, 29);
    if (costs.has(salt)) return;
    costs.set(salt, cost);
    if (costs.size > 31) costs.delete(costs.keys().next().value as string);
    decoy = decoyFor([...costs.values()].sort((a, b) => a - b)[costs.size >> 1] as number);
  };

  const check = async (username: string, password: string): Promise<User | false> => {
    // JSON bodies can hold numbers, and PostgreSQL rejects a NUL, which no stored name can hold.
    const name = String(username);
    const user = name.includes('\0') ? undefined : await findUser(name.toWellFormed());
    if (user && !(hashField in user)) {
      throw new TypeError(`bcryptVerify: the user has no "${hashField}". Select it in findUser, or set hashField.`);
    }
    const hash: unknown = user ? (user as Record<string, unknown>)[hashField] : undefined;
    if (!user || !hash) {
      await compare(String(password), decoy);
      return false;
    }
    const cost = typeof hash === 'string' ? HASH.exec(hash)?.[1] : undefined;
    if (typeof hash !== 'string' || !cost) {
      throw new TypeError(`bcryptVerify: this user's "${hashField}" is not a bcrypt hash.`);
    }
    learn(hash, Number(cost));
    // PHP's $2y$ is the same algorithm as $2b$, but the bcrypt package would answer false.
    return (await compare(String(password), hash.replace(/^\$2y/, '$2b'))) && user;
  };

  return (username, password, done) => {
    check(username, password).then((user) => (user ? done(null, user) : done(null, false, { message: MESSAGE })), done);
  };
}

/** A well-formed hash that no password has. */
function decoyFor(cost: number): string {
  return genSaltSync(cost) + '.'.repeat(31);
}
