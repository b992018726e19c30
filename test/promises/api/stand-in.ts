// What a program could write against earlier releases. It is only compiled.
import { createLockout, type Lockout, type LockoutOptions, requireEnabled, type Status } from 'passport-lockout';

const nothing = async () => {};
const noItems = async () => ({ items: [] });

const standIn: Lockout = {
  attempt: async (_who, check) => (await check()) as never,
  status: async (username): Promise<Status> => ({
    username: username.trim(),
    state: 'open',
    failures: 0,
    remaining: 5,
  }),
  list: noItems,
  unlock: async (username: string) => void username,
  disable: async (username: string) => void username,
  forget: nothing,
  listAddresses: noItems,
  unlockAddress: nothing,
  unlockSite: nothing,
  allowlist: { add: nothing, remove: nothing, list: noItems },
  issueDeviceToken: async () => '',
  forgetDevices: async (username: string) => void username,
  createUnlockToken: async () => null,
  redeemUnlockToken: async () => null,
  close: nothing,
  on: () => standIn,
  once: () => standIn,
  off: () => standIn,
};

export const inferred: ReturnType<typeof createLockout> = standIn;
export const middleware = requireEnabled(standIn);

declare const options: LockoutOptions;
export const real: Lockout = createLockout(options);
createLockout(options).passwordChanged({ id: 1 });

export const pagesStandIn: ReturnType<typeof import('passport-lockout/pages').lockoutPages> = Object.assign(() => {}, {
  render() {},
});
