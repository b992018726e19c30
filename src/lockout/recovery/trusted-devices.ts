import type { AccountLookup } from '../accounts/lookup.js';
import type { Login } from '../attempt/authorize.js';
import { isForgotten } from '../policy/devices.js';
import { missingSecret, type Settings } from '../settings.js';
import type { LockRecords } from '../state/lock-records.js';
import { belongsTo, joinDevices, readDevices, signDevice } from './device-tokens.js';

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
