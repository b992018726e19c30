/**
 * The recommended policy for a login that anyone can reach. Its values never change.
 *
 * @example
 * const lockout = createLockout({ ...publicSite, store, accounts, secret });
 */
export const publicSite = Object.freeze({
  trustedDevices: true,
  cap: 100,
  challengeAfter: 3,
  perAddress: Object.freeze({ limit: 100 }),
  perSite: Object.freeze({ limit: 200 }),
  perPassword: Object.freeze({ limit: 10 }),
});
