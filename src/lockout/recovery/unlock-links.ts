import { randomBytes } from 'node:crypto';
import { HOUR, SECOND } from '../../options/duration.js';
import type { Signer } from '../../options/secret.js';
import type { AccountChanges } from '../accounts/changes.js';
import type { EnabledFlag } from '../accounts/enabled-flag.js';
import { type AccountLookup, nameSubject, type Subject, withOwner } from '../accounts/lookup.js';
import { addressOf } from '../attempt/parse.js';
import type { AddressLocks } from '../budgets/address.js';
import { digest, idIn, isNameKey, type Names, textOf } from '../names.js';
import { failLink, isShutOut, linkCanHelp, mayBeRefused, outlastsLink, sendLink, useLink } from '../policy/links.js';
import { DEVICE_LIFE, isCapped, LINK_LIFE, type LockRecord, seenBy } from '../policy/record.js';
import { missingSecret, type Settings } from '../settings.js';
import type { LockRecords } from '../state/lock-records.js';
import { deviceHash, firstToken, type HeldTokens, type TrustedDevices } from './device-tokens.js';

/** What a genuine, unexpired unlock token says. Earlier releases made them without the last two. */
interface LinkToken {
  readonly key: string;
  readonly expires: number;
  readonly series: string;
  /** A hash of the account's name at the time, so that a rename ends the link. */
  readonly to?: string;
  /** For the device token: a hash of the name that was typed, which may be an alias. */
  readonly nameHash?: string;
}

/** `admitted`: a link is also made where the account is not shut, but a stranger may still be refused. */
type Asker = { readonly ip?: string; readonly admitted: boolean };
/** `browser` is a random value that only this browser has. */
type Holder = HeldTokens & { readonly browser?: string };

export type Link = { readonly token: string; readonly username: string; readonly id?: string };
/** With trusted devices: the token for this account alone, and the same joined with those that were held. */
export type Redeemed = { username: string; capped: boolean; deviceToken?: string; cookie?: string };

const MOST_REQUESTS_AN_HOUR = 10;

/** Single-use unlock tokens. The store holds only the name of their series, which is no token without the secret. */
export class UnlockLinks {
  /** Whether the application is known to offer links. */
  offered: boolean;

  constructor(
    private readonly settings: Settings,
    private readonly records: LockRecords,
    private readonly lookup: AccountLookup,
    private readonly enabledFlag: EnabledFlag,
    private readonly changes: AccountChanges,
    private readonly devices: TrustedDevices,
    private readonly addressLocks: AddressLocks,
    private readonly site: { needsChallenge(ip: undefined): Promise<boolean> } | undefined,
  ) {
    this.offered = settings.ownLinks;
  }

  /** Counts a request, whatever its name. Gives the seconds to wait if the address has made too many. */
  async admit(ip: string | undefined): Promise<{ retryAfter: number } | undefined> {
    const { link } = this.records;
    const address = addressOf(ip || undefined);
    if (address === undefined || !this.settings.trustedDevices) return undefined;
    const space = link.space('link-requests');
    const { count, resetAt } = await link.call((store, now) => store.increment(space, address, HOUR, now));
    if (count <= MOST_REQUESTS_AN_HOUR) return undefined;
    return { retryAfter: Math.max(1, Math.ceil((resetAt - link.now()) / SECOND)) };
  }

  async create(names: Names, asker: Asker): Promise<Link | undefined> {
    const { settings, records, lookup } = this;
    const { rules, trustedDevices } = settings;
    const signer = this.#signer('createUnlockToken');
    this.offered = true;
    const found = await lookup.resolve(names);
    // As `redeem` will see it, since the two lookups may name an account differently.
    const subject = settings.accounts ? found.account && (await lookup.findById(found.account.id)) : found;
    if (!subject) return undefined;
    const { enabled } = await this.enabledFlag.stateOf(subject, 'throw');
    const isWide = asker.admitted && trustedDevices;
    const isNeeded = isWide ? mayBeRefused : isShutOut;
    // Only a trusted device passes a locked address.
    let needed = trustedDevices && (await this.addressLocks.isLocked(asker.ip));
    needed ||= isWide && (await this.#anyNameMayBeRefused());
    for (const { subject, variant } of await lookup.sharedRecords(names)) {
      const shared = seenBy(variant, await records.read(subject.key, 'throw'));
      if (outlastsLink(shared, rules, trustedDevices, variant)) return undefined;
      needed ||= isNeeded(shared, rules, settings.now());
    }
    const id = randomBytes(12).toString('base64url');
    const to = hashOfName(subject);
    const { decision: link } = await records.update(
      subject.key,
      (record, now): [LockRecord, LockRecord['link']] => {
        const helps = linkCanHelp(record, enabled) && !outlastsLink(record, rules, trustedDevices);
        const next = helps && (needed || isNeeded(record, rules, now)) ? sendLink(record, id, to, rules, now) : record;
        return next === record ? [record, undefined] : [withOwner(next, found), next.link];
      },
      writtenAs(id),
    );
    if (!link?.series) return undefined;
    const fields = [
      '1',
      Buffer.from(subject.key).toString('base64url'),
      (link.sentAt + LINK_LIFE).toString(36),
      link.series,
      to,
      deviceHash(deviceOf(link.series), names.name),
    ];
    const token = [...fields, signer.sign(['unlock', ...fields])].join('.');
    return { token, username: found.username, ...(found.account && { id: String(found.account.id) }) };
  }

  /** The link's mail did not leave, so the next may go sooner. Never rejects. */
  async failed(token: string): Promise<void> {
    const link = this.#read(token);
    if (!link) return;
    const step = (record: LockRecord) => [failLink(record, link.series, link.expires - LINK_LIFE), undefined] as const;
    await this.records.update(link.key, step, { onOutage: 'throw' }).catch(() => {});
  }

  async redeem(token: unknown, { browser, ...tokens }: Holder = {}): Promise<Redeemed | undefined> {
    const { settings } = this;
    const link = this.#read(token);
    const subject = link && (await this.#subjectOf(link.key));
    if (!link || !subject || (link.to !== undefined && link.to !== hashOfName(subject))) return undefined;
    const record = await this.#use(subject, link.series, browser ? digest(`${link.series}\n${browser}`) : undefined);
    if (!record) return undefined;
    const redeemed = { username: subject.username, capped: isCapped(record, undefined, settings.rules) };
    if (!settings.trustedDevices) return redeemed;
    const id = deviceOf(link.series);
    const nameHash = link.nameHash ?? deviceHash(id, this.lookup.namesOf(subject.username).name);
    const cookie = this.devices.tokenForLink(subject, record, { id, name: nameHash }, tokens);
    return { ...redeemed, deviceToken: firstToken(cookie), cookie };
  }

  /** Ends the series and lifts what a link may. Gives the record, unless the link is dead. */
  async #use(subject: Subject, series: string, browser: string | undefined): Promise<LockRecord | undefined> {
    const { settings, records } = this;
    const { key, username } = subject;
    const { enabled } = await this.enabledFlag.stateOf(subject, 'throw');
    const epoch = { id: records.ids.next(), until: settings.now() + DEVICE_LIFE };
    // If nothing gets lifted, the link may be tried again, unless the account's links have been ended since.
    const restore = ({ before, record: used }: { before: LockRecord; record: LockRecord }): Promise<unknown> => {
      const undo = (record: LockRecord): LockRecord =>
        record.epoch?.id === used.epoch?.id ? { ...record, link: before.link, redeemed: undefined } : record;
      return records.update(key, (record) => [undo(record), undefined], { onOutage: 'throw' }).catch(() => {});
    };
    const used = await records.update(
      key,
      (record, now) => useLink(record, { series, browser, enabled, epoch }, settings.rules, now),
      { ...writtenAs(epoch.id), onLateSuccess: restore },
    );
    if (used.decision !== 'used') return used.decision === 'repeated' ? used.record : undefined;
    const note = { by: username.slice(0, 200), reason: 'Unlock link.' };
    const lifted = await this.changes
      .lift(subject, { typed: username, name: username }, 'link', note)
      .catch(async (error) => {
        await restore(used);
        throw error;
      });
    // Where there was nothing to lift, what the link gave was a trusted device.
    if (!lifted) await records.link.audit.record({ action: 'trust-device', target: username, ...note });
    return used.record;
  }

  /** Whether something other than a name's own record stands between a stranger and a check. */
  async #anyNameMayBeRefused(): Promise<boolean> {
    const { store, now, perPassword } = this.settings;
    // Any account may have a sprayed password.
    if (perPassword || store.pressure?.(now()) === 'refusing') return true;
    // For no address in particular, since the owner's may change before she logs in.
    return (await this.site?.needsChallenge(undefined)) ?? false;
  }

  #read(token: unknown): LinkToken | undefined {
    const signer = this.#signer('redeemUnlockToken');
    const text = typeof token === 'string' && token.length <= 4096 ? token.trim() : '';
    // Mail programs take the punctuation after a link for a part of it, and trackers add to it.
    const fields = (text.split(/[^\w.-]/, 1)[0] as string).split('.');
    while (fields.at(-1) === '') fields.pop();
    const signature = fields.pop() ?? '';
    const [version, packedKey = '', packedExpiry = '', series = '', to, nameHash] = fields;
    const expires = Number.parseInt(packedExpiry, 36);
    const current = version === '1' && expires > this.settings.now();
    if (!current || !signer.verify(signature, ['unlock', ...fields])) return undefined;
    return { key: Buffer.from(packedKey, 'base64url').toString(), expires, series, to, nameHash };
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

function hashOfName({ username }: Subject): string {
  return digest(username).slice(0, 16);
}

/** A series is used once, so it can name the device that it gives. Confirming again then gives the same one. */
function deviceOf(series: string): string {
  return digest(series).slice(0, 16);
}

function writtenAs(writeId: string): { onOutage: 'throw'; wasApplied(found: LockRecord): boolean } {
  return { onOutage: 'throw', wasApplied: (found) => found.link?.writeId === writeId };
}
