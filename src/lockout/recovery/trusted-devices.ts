import type { AccountLookup } from '../accounts/lookup.js';
import type { Login } from '../attempt/authorize.js';
import { checkUsername, normalized } from '../names.js';
import { missingSecret, type Settings } from '../settings.js';
import type { LockRecords } from '../state/lock-records.js';
import { joinDevices, signDevice } from './device-tokens.js';

/** Issues device tokens. Each result is the new token, followed by those of other accounts in `held`. */
export class TrustedDevices {
  constructor(
    private readonly settings: Settings,
    private readonly records: LockRecords,
    private readonly lookup: AccountLookup,
  ) {}

  /** For whoever logged in as `username`. */
  afterLogin(login: Login, username: unknown, held?: string): string {
    const { signer, normalize, now } = this.settings;
    if (!signer) throw missingSecret('issueDeviceToken');
    const { key } = login.subject;
    const name = normalized(normalize, checkUsername(username));
    // A trusted device keeps its id, so that logging in again does not hand it a second budget.
    const token = signDevice(signer, { id: login.device, epoch: login.record.epoch?.id, key, name }, now());
    return joinDevices(signer, token, key, held, now());
  }

  /** Where there was no login, only the application's word. */
  async issue(username: string, held?: string): Promise<string> {
    const subject = await this.lookup.lookUp(username);
    return this.afterLogin({ subject, record: await this.records.read(subject.key) }, username, held);
  }
}
