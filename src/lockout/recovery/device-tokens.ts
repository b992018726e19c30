import { randomBytes } from 'node:crypto';
import { DAY } from '../../options/duration.js';
import type { Signer } from '../../options/secret.js';
import { digest } from '../names.js';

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

export function signDevice(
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
export function joinDevices(signer: Signer, fresh: string, key: string, held: unknown, now: number): string {
  const others = readDevices(signer, held, now).filter((token) => !belongsTo(token, key));
  return [fresh, ...others.map(({ text }) => text)].slice(0, MOST_TOKENS).join(JOIN);
}
