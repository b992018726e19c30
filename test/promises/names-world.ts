import { MINUTE } from '../support/clock.js';

const secret = 'the secret of the stored samples';
const account = async (name) => ({ id: name, username: name });

async function fail(lockout, who, count) {
  for (let index = 0; index < count; index++) await lockout.attempt(who, () => false).catch(() => {});
}

/** The lockouts that wrote these samples, and that open them. Their options are part of them: do not change them. */
export const SAMPLES = {
  /** Written by the release before spellings shared a count. */
  accents: {
    folder: 'accents-v1',
    options: { secret, limit: 3, disableAfterLocks: 2, trustedDevices: true },
    async play(lockout, clock) {
      await fail(lockout, { username: 'müller' }, 3);
      clock.advance(5 * MINUTE);
      await fail(lockout, { username: 'müller' }, 3);
      await fail(lockout, { username: 'rené', ip: '192.0.2.1' }, 2);
      await fail(lockout, { username: 'josé' }, 3);
      await lockout.disable('bób');
      await lockout.disable('straße', { for: '1d' });
      await lockout.allowlist.add('Zoë');
      return { device: await lockout.issueDeviceToken('José'), link: await lockout.createUnlockToken('müller') };
    },
  },
  policies: {
    folder: 'v2',
    options: {
      secret,
      limit: 3,
      cap: 18,
      lockFor: '1m',
      trustedDevices: true,
      perSite: { limit: 20, within: '1h' },
      accounts: { find: account, findById: account },
    },
    async play(lockout, clock) {
      await fail(lockout, { username: 'capped', ip: '192.0.2.1' }, 3);
      clock.advance(MINUTE);
      await fail(lockout, { username: 'capped', ip: '192.0.2.1' }, 3);
      await fail(lockout, { username: 'counted' }, 2);
      await fail(lockout, { username: 'counted', scope: 'otp' }, 1);
      for (let index = 0; index < 20; index++) {
        await lockout
          .attempt({ username: 'paused', ip: '192.0.2.2' }, () => Promise.reject(new Error()))
          .catch(() => {});
      }
      return { link: await lockout.createUnlockToken('capped') };
    },
  },
  recovery: {
    folder: 'v3',
    options: {
      secret,
      limit: 3,
      cap: 15,
      trustedDevices: true,
      links: 'own',
      perPassword: { limit: 2 },
      accounts: { find: account, findById: account },
    },
    async play(lockout) {
      const { links, sessions, lookup } = lockout[Symbol.for('passport-lockout.engine')];
      for (const username of ['a', 'b']) await fail(lockout, { username, password: 'Summer2031!' }, 1);
      await fail(lockout, { username: 'c', password: 'dragon' }, 1);
      await fail(lockout, { username: 'capped' }, 3);
      await lockout.list({ state: 'locked' });

      const stamp = await sessions.stamp(await lookup.lookUp('lifted'));
      await lockout.disable('lifted');
      await lockout.unlock('lifted');
      await lockout.disable('banned', { by: 'root', reason: 'A sample' });
      const forgotten = await lockout.issueDeviceToken('capped');
      await lockout.forgetDevices('capped');

      const link = await lockout.createUnlockToken('capped', { ip: '192.0.2.1' });
      const used = await lockout.createUnlockToken('used');
      const { deviceToken: device } = await links.redeem(used, { browser: 'hers' });
      for (const [name, lost] of [['lost', 1] as const, ['waived', 3] as const]) {
        for (let count = 0; count < lost; count++) await links.failed(await lockout.createUnlockToken(name));
      }
      return { stamp, forgotten, link, used, device };
    },
  },
};
