import { randomBytes } from 'node:crypto';
import type { Signer } from '../../options/secret.js';
import type { AccountChanges } from '../accounts/changes.js';
import type { EnabledFlag } from '../accounts/enabled-flag.js';
import { type AccountLookup, nameSubject, type Subject, withOwner } from '../accounts/lookup.js';
import type { AddressLocks } from '../budgets/address.js';
import { idIn, isNameKey, type Names, textOf } from '../names.js';
import { LINK_LIFE, type LockRecord, seenBy } from '../policy/record.js';
import { isShutOut, linkCanHelp, outlastsLink, sendLink, useLink } from '../policy/unlock.js';
import { missingSecret, type Settings } from '../settings.js';
import type { LockRecords } from '../state/lock-records.js';
import { DEVICE_LIFE, type TrustedDevices } from './device-tokens.js';

/** Single-use unlock tokens. The store holds only the name of their series, which is no token without the secret. */
export class UnlockLinks {
  /** Whether the application is known to offer links. */
  offered = false;

  constructor(
    private readonly settings: Settings,
    private readonly records: LockRecords,
    private readonly lookup: AccountLookup,
    private readonly enabledFlag: EnabledFlag,
    private readonly changes: AccountChanges,
    private readonly devices: TrustedDevices,
    private readonly addressLocks: AddressLocks,
  ) {}

  /** `ip` is the address of whoever asks. */
  async create(names: Names, ip?: string): Promise<string | null> {
    const { settings, records } = this;
    const signer = this.#signer('createUnlockToken');
    this.offered = true;
    const subject = await this.lookup.resolve(names);
    if (settings.accounts && !subject.account) return null;
    const { enabled } = await this.enabledFlag.stateOf(subject, 'throw');
    const { rules, trustedDevices } = settings;
    // Any account may have a sprayed password. Only a trusted device passes that, or a locked address.
    let shutOut = settings.perPassword !== undefined || (trustedDevices && (await this.addressLocks.isLocked(ip)));
    for (const { subject, variant } of await this.lookup.sharedRecords(names)) {
      const shared = seenBy(variant, await records.read(subject.key, 'throw'));
      if (outlastsLink(shared, rules, trustedDevices, variant)) return null;
      shutOut ||= isShutOut(shared, rules, settings.now());
    }
    const id = randomBytes(12).toString('base64url');
    const expires = settings.now() + LINK_LIFE;
    const sent = await records.update(
      subject.key,
      (record, now): [LockRecord, string | undefined] => {
        const helps = linkCanHelp(record, enabled) && !outlastsLink(record, rules, trustedDevices);
        if (!helps || !(shutOut || isShutOut(record, rules, now))) return [record, undefined];
        const [next, series] = sendLink(record, id, rules, now);
        return [series ? withOwner(next, subject) : next, series];
      },
      writtenAs(id),
    );
    if (sent.decision === undefined) return null;
    const fields = ['1', Buffer.from(subject.key).toString('base64url'), expires.toString(36), sent.decision];
    return [...fields, signer.sign(['unlock', ...fields])].join('.');
  }

  async redeem(token: unknown): Promise<{ username: string; deviceToken?: string } | null> {
    const { settings, records } = this;
    const { key, series } = this.#read(token) ?? {};
    const subject = key && (await this.#subjectOf(key));
    if (!subject || !series) return null;
    const { username } = subject;
    const { enabled } = await this.enabledFlag.stateOf(subject, 'throw');
    const epoch = { id: records.ids.next(), until: settings.now() + DEVICE_LIFE };
    // If nothing gets lifted, the link may be tried again.
    const restore = ({ before }: { before: LockRecord }): Promise<unknown> =>
      records
        .update(key, (record) => [{ ...record, link: before.link }, undefined], { onOutage: 'throw' })
        .catch(() => {});
    const used = await records.update(
      key,
      (record) => (linkCanHelp(record, enabled) ? useLink(record, series, epoch, settings.rules) : [record, false]),
      { ...writtenAs(epoch.id), onLateSuccess: restore },
    );
    if (!used.decision) return null;
    const note = { by: username.slice(0, 200), reason: 'Unlock link.' };
    const lifted = await this.changes
      .lift(subject, { typed: username, name: username }, 'link', note)
      .catch(async (error) => {
        await restore(used);
        throw error;
      });
    // Where there was nothing to lift, what the link gave was a trusted device.
    if (!lifted) await records.link.audit.record({ action: 'trust-device', target: username, ...note });
    if (!settings.rules.cap) return { username };
    return {
      username,
      deviceToken: this.devices.tokenFor({ subject, record: used.record }, this.lookup.namesOf(username).name),
    };
  }

  #read(token: unknown): { key: string; series: string } | undefined {
    const signer = this.#signer('redeemUnlockToken');
    const fields = typeof token === 'string' && token.length <= 4096 ? token.split('.') : [];
    const signature = fields.pop() ?? '';
    const [version, packedKey = '', expires = '', series = ''] = fields;
    const current = version === '1' && Number.parseInt(expires, 36) > this.settings.now();
    if (!current || !signer.verify(signature, ['unlock', ...fields])) return undefined;
    return { key: Buffer.from(packedKey, 'base64url').toString(), series };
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

function writtenAs(writeId: string): { onOutage: 'throw'; wasApplied(found: LockRecord): boolean } {
  return { onOutage: 'throw', wasApplied: (found) => found.link?.writeId === writeId };
}
