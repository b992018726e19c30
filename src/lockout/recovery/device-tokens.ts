import { randomBytes } from 'node:crypto';
import type { Signer } from '../../options/secret.js';
import type { AccountLookup, Subject } from '../accounts/lookup.js';
import { digest, normalized } from '../names.js';
import { DEVICE_LIFE, isForgotten, type LockRecord } from '../policy/record.js';
import { missingSecret, type Settings } from '../settings.js';
import type { LockRecords } from '../state/lock-records.js';
import type { AccountRef } from '../types.js';

/** What a genuine, unexpired device token says. */
export interface DeviceToken {
  readonly id: string;
  readonly epoch: string;
  /** A hash of the account's key. */
  readonly account: string;
  /** A hash of the name that was used, which lets the owner ahead of a flood before any account is looked up. */
  readonly name: string;
}

export { DEVICE_LIFE };

/** One cookie holds the tokens of this many accounts, joined by `~`. As `SHAPE` bounds each, they fit in 4 KB. */
const MOST_TOKENS = 32;
const JOIN = '~';
const SHAPE = /^1\.[\w-]{1,16}\.[\w-]{1,16}\.\w{1,9}\.\w{24}\.\w{24}\.[\w-]{22}$/;

/** The values of several cookies or headers, as one that holds all their tokens. */
export function joinTokens(values: readonly (string | undefined)[]): string | undefined {
  return values.filter(Boolean).join(JOIN) || undefined;
}

/** Of a value that was just issued: the token of that account alone. */
export function firstToken(tokens: string): string {
  return tokens.split(JOIN, 1)[0] as string;
}

export function deviceHash(deviceId: string, text: string): string {
  return digest(`${deviceId}\n${text}`).slice(0, 24);
}

export function belongsTo(token: DeviceToken, key: string): boolean {
  return token.account === deviceHash(token.id, key);
}

/** The unexpired tokens in `text`, genuine or not. Anything else takes no place from them. */
function tokensIn(text: unknown, now: number): string[] {
  if (typeof text !== 'string') return [];
  const isCurrent = (one: string): boolean => SHAPE.test(one) && Number.parseInt(one.split('.')[3] as string, 36) > now;
  return [...new Set(text.split(JOIN, 8 * MOST_TOKENS))].filter(isCurrent).slice(0, MOST_TOKENS);
}

/** The genuine, unexpired tokens in `text`. */
export function readDevices(signer: Signer, text: unknown, now: number): (DeviceToken & { text: string })[] {
  return tokensIn(text, now).flatMap((one) => {
    const fields = one.split('.');
    const signature = fields.pop() ?? '';
    const [, id = '', epoch = '', , account = '', name = ''] = fields;
    return signer.verify(signature, ['device', ...fields], 16) ? [{ id, epoch, account, name, text: one }] : [];
  });
}

/** Who got in. `device` is the trusted device that they came as. */
export type Login = { readonly subject: Subject; readonly record: LockRecord; readonly device?: DeviceToken };

type Device = Pick<DeviceToken, 'id' | 'name'> & { readonly epoch?: string };

/** `held` has the tokens that are to be kept, and `shown` all that the client sent, if that is more. */
export type HeldTokens = { readonly held?: string | undefined; readonly shown?: string | undefined };

/** Issues device tokens. Each result is the new token, followed by the others in `held`. */
export class TrustedDevices {
  constructor(
    private readonly settings: Settings,
    private readonly records: LockRecords,
    private readonly lookup: AccountLookup,
  ) {}

  /** For whoever logged in under the normalised `name`. */
  tokenFor({ subject, record, device }: Login, name: string, held?: string): string {
    // A trusted device keeps its id, so that logging in again does not hand it a second budget.
    const id = device?.id ?? randomBytes(9).toString('base64url');
    return this.#sign(subject, record, { id, name: deviceHash(id, name), epoch: device?.epoch }, held);
  }

  /** For whoever used a link. The browser becomes `device`, but keeps the id of one that it is already. */
  tokenForLink(subject: Subject, record: LockRecord, device: Device, { held, shown = held }: HeldTokens): string {
    const name = normalized(this.settings.normalize, subject.username);
    // A link knows an alias only by a hash that holds its own device's id, so then that id must do.
    const known = device.name === deviceHash(device.id, name) && this.#deviceIn(shown, subject, record);
    if (known) return this.tokenFor({ subject, record, device: known }, name, held);
    return this.#sign(subject, record, device, held);
  }

  /** Where there was no login, only the application's word. */
  async issue(who: AccountRef, held?: string, shown = held): Promise<string> {
    const { subject, names } = await this.lookup.identify(who);
    const record = await this.records.read(subject.key);
    return this.tokenFor({ subject, record, device: this.#deviceIn(shown, subject, record) }, names.name, held);
  }

  #deviceIn(held: string | undefined, { key }: Subject, record: LockRecord): DeviceToken | undefined {
    const tokens = readDevices(this.#signer(), held, this.settings.now());
    return tokens.find((token) => belongsTo(token, key) && !isForgotten(record, token));
  }

  #sign({ key }: Subject, record: LockRecord, { id, name, epoch = '0' }: Device, held: string | undefined): string {
    const [signer, now] = [this.#signer(), this.settings.now()];
    const fields = [
      '1',
      id,
      // In an outage the record's epoch may be unknown, and the device's own is the best guess.
      record.epoch?.id ?? epoch,
      Math.floor(now + DEVICE_LIFE).toString(36),
      deviceHash(id, key),
      name,
    ];
    const fresh = [...fields, signer.sign(['device', ...fields], 16)].join('.');
    const replaced = readDevices(signer, held, now).filter((token) => belongsTo(token, key));
    // Tokens that cannot be read are kept too: they may be another application's on this host.
    const others = tokensIn(held, now).filter((one) => !replaced.some(({ text }) => text === one));
    return [fresh, ...others].slice(0, MOST_TOKENS).join(JOIN);
  }

  #signer(): Signer {
    const { signer } = this.settings;
    if (!signer) throw missingSecret('issueDeviceToken');
    return signer;
  }
}
