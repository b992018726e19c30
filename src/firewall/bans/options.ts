import { asInput, checkBoolean, checkKeys } from '../../options/check.js';
import { type Duration, parseDuration } from '../../options/duration.js';
import { checkNote, type Note } from '../../sync/audit-log.js';
import type { ManualBan } from './format.js';

export type BanOptions = Note & { for?: Duration; force?: boolean; dryRun?: boolean };

/** The ban that an administrator asks for. `others` are the operation's own options. Throws `BAD_INPUT`. */
export function readBanOptions(operation: string, options: BanOptions, now: number, others: string[] = []): ManualBan {
  return asInput(() => {
    // A misspelt "for" would ban for good.
    checkKeys(operation, options, ['for', 'by', 'reason', ...others]);
    for (const flag of ['force', 'dryRun'] as const) checkBoolean(`${operation}: ${flag}`, options[flag] ?? false);
    const length = parseDuration('"for"', options.for ?? 'forever', { forever: true });
    return { ...checkNote(options), since: now, until: now + length };
  });
}
