import { randomBytes } from 'node:crypto';
import { DAY } from '../../options/duration.js';
import type { Signer } from '../../options/secret.js';
import type { AccountLookup, Subject } from '../accounts/lookup.js';
import { digest } from '../names.js';
import { isForgotten, type LockRecord } from '../policy/record.js';
import { missingSecret, type Settings } from '../settings.js';
import type { LockRecords } from '../state/lock-records.js';

/** What a genuine, unexpired device token says. */
export interface DeviceToken {
  readonly id: string;
  readonly epoch: string;
  /** A hash of the account's key. */
  readonly account: string;
  /** A hash of the name that was used, which lets the owner ahead of a flood before any account is looked up. */
  readonly name: string;
}

export const DEVICE_LIFE = 180 * DAY;
/** One cookie holds the tokens of this many accounts, joined by `~`. */
const MOST_TOKENS = 8;
const JOIN = '~';

export function deviceHash(deviceId: string, text: string): string {
  return digest(`${deviceId}\n${text}`).slice(0, 24);
}

export function belongsTo(token: DeviceToken, key: string): boolean {
  return token.account === deviceHash(token.id, key);
}

function signDevice(
  signer: Signer,
  device: { id?: string; epoch: string | undefined; key: string; name: string },
  now: number,
): string {
  const { id = randomBytes(9).toString('base64url'), epoch = '0', key, name } = device;
  const fields = ['1', id, epoch, (now + DEVICE_LIFE).toString(36), deviceHash(id, key), deviceHash(id, name)];
  return [...fields, signer.sign(['device', ...fields], 16)].join('.');
}

/** The genuine, unexpired tokens in `text`. */
export function readDevices(signer: Signer, text: unknown, now: number): (DeviceToken & { text: string })[] {
  if (typeof text !== 'string') return [];
  return text.split(JOIN, MOST_TOKENS).flatMap((one) => {
    const fields = one.split('.', 8);
    const signature = fields.pop() ?? '';
    const [version, id = '', epoch = '', expires = '', account = '', name = ''] = fields;
    const current = version === '1' && fields.length === 6 && Number.parseInt(expires, 36) > now;
    return current && signer.verify(signature, ['device', ...fields], 16)
      ? [{ id, epoch, account, name, text: one }]
      : [];
  });
}

/** Puts an account's new token in front of the other accounts' tokens that a browser holds. */
function joinDevices(signer: Signer, fresh: string, key: string, held: unknown, now: number): string {
  const others = readDevices(signer, held, now).filter((token) => !belongsTo(token, key));
  return [fresh, ...others.map(({ text }) => text)].slice(0, MOST_TOKENS).join(JOIN);
}

/** Who got in. `device` is the trusted device that they came as. */
export type Login = { readonly subject: Subject; readonly record: LockRecord; readonly device?: string };

/** Issues device tokens. Each result is the new token, followed by those of other accounts in `held`. */
export class TrustedDevices {
  constructor(
    private readonly settings: Settings,
    private readonly records: LockRecords,
    private readonly lookup: AccountLookup,
  ) {}

  /** For whoever logged in under the normalised `name`. */
  tokenFor({ subject: { key }, record, device }: Login, name: string, held?: string): string {
    const { signer, now } = this.settings;
    if (!signer) throw missingSecret('issueDeviceToken');
    // A trusted device keeps its id, so that logging in again does not hand it a second budget.
    const token = signDevice(signer, { id: device, epoch: record.epoch?.id, key, name }, now());
    return joinDevices(signer, token, key, held, now());
  }

  /** Where there was no login, only the application's word. */
  async issue(username: string, held?: string): Promise<string> {
    const { signer, now } = this.settings;
    const names = this.lookup.namesOf(username);
    const subject = await this.lookup.resolve(names);
    const record = await this.records.read(subject.key);
    const tokens = signer ? readDevices(signer, held, now()) : [];
    const device = tokens.find((token) => belongsTo(token, subject.key) && !isForgotten(record, token))?.id;
    return this.tokenFor({ subject, record, device }, names.name, held);
  }
}
