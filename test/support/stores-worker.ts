// One application process, which stores-processes.ts starts and drives.
import { setTimeout as sleep } from 'node:timers/promises';
import { createLockout, type Lockout } from 'passport-lockout';
import { prismaAccounts } from 'passport-lockout/prisma';
import { attach } from './stores-attach.js';

const attached = attach(JSON.parse(process.argv[2] as string));
let lockout: Lockout;
let faults: string[] = [];

const times = <T>(count: number, call: (n: number) => Promise<T>) =>
  Promise.all(Array.from({ length: count }, (_, n) => call(n)));

/** Every name is an account, with itself as its id. */
const account = async (id) => ({ id, username: id });
const anyone = { find: account, findById: account };

const commands = {
  async configure({ accounts, ...options }: any) {
    const { store, prisma } = await attached;
    await lockout?.close();
    lockout = createLockout({
      ...options,
      store,
      accounts: accounts === 'anyone' ? anyone : accounts && prisma ? prismaAccounts(prisma.user) : undefined,
    });
    lockout.on('storeError', ({ error }) => faults.push(String(error)));
  },

  /** Starts all the attempts at once. */
  async attempts(username: string, count: number, right: boolean) {
    faults = [];
    let checks = 0;
    const check = () => {
      checks++;
      return sleep(5, right);
    };
    const outcomes = await times(count, () =>
      lockout.attempt({ username }, check).then(
        () => 'in',
        (error) => error.code ?? String(error),
      ),
    );
    return { checks, outcomes, faults };
  },

  /** Wrong guesses with one password, each on a name of its own. Gives how many were checked. */
  async spray(password: string, count: number) {
    let checks = 0;
    const check = () => sleep(5, ++checks < 0);
    await times(count, (n) => lockout.attempt({ username: `${process.pid}-${n}`, password }, check).catch(() => {}));
    return checks;
  },

  /** Answers once `count` checks are in flight that will never end. */
  async hang(username: string, count: number) {
    await times(
      count,
      () => new Promise((begun) => lockout.attempt({ username }, () => new Promise(() => begun(true)))),
    );
  },

  redeem: (token: string, count: number) => times(count, () => lockout.redeemUnlockToken(token)),

  async counts(count: number) {
    const { store } = await attached;
    return times(count, async () => (await store.increment('burst', 'k', 3_600_000, Date.now())).count);
  },

  async append(count: number) {
    const { store } = await attached;
    await times(count, (n) => store.append('burst', { value: `${process.pid} ${n}`, expiresAt: Infinity }, Date.now()));
  },

  /** Closes the client but not the lockout, and then leaves the process to end or not. */
  async leave() {
    await (await attached).close();
    setImmediate(() => process.disconnect());
  },
};

export type Commands = typeof commands;

process.on('message', async ([name, ...args]: [keyof Commands, ...unknown[]]) => {
  process.send?.({ result: await Reflect.apply(commands[name], commands, args) });
});
