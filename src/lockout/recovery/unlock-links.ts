import { randomBytes } from 'node:crypto';
import type { Signer } from '../../options/secret.js';
import type { AccountChanges } from '../accounts/changes.js';
import type { EnabledFlag } from '../accounts/enabled-flag.js';
import { type AccountLookup, nameSubject, type Subject } from '../accounts/lookup.js';
import { idIn, isNameKey, textOf } from '../names.js';
import { LINK_LIFE } from '../policy/record.js';
import { sendLink, useLink } from '../policy/unlock.js';
import { missingSecret, type Settings } from '../settings.js';
import type { LockRecords } from '../state/lock-records.js';

/** Single-use unlock tokens. The store holds only the name of their series, which is no token without the secret. */
export class UnlockLinks {
  constructor(
    private readonly settings: Settings,
    private readonly records: LockRecords,
    private readonly lookup: AccountLookup,
    private readonly enabledFlag: EnabledFlag,
    private readonly changes: AccountChanges,
  ) {}

  async create(username: string): Promise<string | null> {
    const { settings, lookup, enabledFlag, records } = this;
    const signer = this.#signer('createUnlockToken');
    const subject = await lookup.lookUp(username);
    if (settings.accounts && !subject.account) return null;
    const { enabled } = await enabledFlag.stateOf(subject, 'throw');
    const fresh = randomBytes(12).toString('base64url');
    const expires = settings.now() + LINK_LIFE;
    const sent = await records.update(subject.key, (record, now) => sendLink(record, enabled, fresh, now), 'throw');
    if (sent.decision === undefined) return null;
    const fields = ['1', Buffer.from(subject.key).toString('base64url'), expires.toString(36), sent.decision];
    return [...fields, signer.sign(['unlock', ...fields])].join('.');
  }

  async redeem(token: unknown): Promise<{ username: string } | null> {
    const { settings, enabledFlag, records } = this;
    const signer = this.#signer('redeemUnlockToken');
    const fields = typeof token === 'string' && token.length <= 4096 ? token.split('.') : [];
    const signature = fields.pop() ?? '';
    const [version, packedKey = '', expires = '', series = ''] = fields;
    const current = version === '1' && Number.parseInt(expires, 36) > settings.now();
    if (!current || !signer.verify(signature, ['unlock', ...fields])) return null;

    const key = Buffer.from(packedKey, 'base64url').toString();
    const subject = await this.#subjectOf(key);
    if (!subject) return null;
    const { enabled } = await enabledFlag.stateOf(subject, 'throw');
    const used = await records.update(key, (record) => useLink(record, enabled, series), 'throw');
    if (!used.decision) return null;
    try {
      await this.changes.lift(subject, true, { by: subject.username.slice(0, 200), reason: 'Unlock link.' });
    } catch (error) {
      // Nothing was lifted, so the link may be tried again.
      await records
        .update(key, (record) => [{ ...record, link: used.before.link }, undefined], 'throw')
        .catch(() => {});
      throw error;
    }
    return { username: subject.username };
  }

  async #subjectOf(key: string): Promise<Subject | undefined> {
    if (isNameKey(key)) return nameSubject(textOf(key));
    const { owner } = await this.records.read(key, 'throw');
    return owner && this.lookup.findById(idIn(key, owner.type));
  }

  #signer(method: string): Signer {
    const { signer } = this.settings;
    if (!signer) throw missingSecret(method);
    return signer;
  }
}
