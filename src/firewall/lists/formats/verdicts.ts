import { show } from '../../../options/check.js';
import { type ColumnKind, type Field, wordsIn } from './line.js';

// Each must be a whole field, or a column's whole name. A remark is never searched for them.
const BAN = /^(ban(ned)?|block(ed)?|deny|denied|drop(ped)?|reject(ed)?|discard|(black|block|deny)[ -]?list(ed)?)$/i;
const ALLOW = /^(allow|permit|trusted|exempt|(white|allow)[ -]?list(ed)?|un(blocked|banned))$/i;
/** A log says these of a request, so they are about the address only in a column of verdicts. */
const PASSED = /^(allowed|permitted|accept)$/i;
const ENDED = /^(not (blocked|banned)|unblock|unban|lifted|removed|delisted|expired|inactive|disabled)$/i;
/** A spreadsheet saves these in its own language. */
const YES = /^(y|yes|t|true|on|1|x|ja|oui|s[ií]m?|wahr|vrai|vero|verdadei?ro)$/i;
const NO = /^(n|no|f|false|off|0|nein|non|não|falsch|faux|falso)$/i;

export function kindOfColumn(name: string): ColumnKind {
  const words = wordsIn(name)
    .replace(/^(is|should|currently|on |in |ip )|\(.*|\?/g, '')
    .trim();
  if (BAN.test(words) || /^(active|enabled|listed)$/.test(words)) return 'bans';
  if (ALLOW.test(words) || PASSED.test(words) || ENDED.test(words)) return 'allows';
  return /\b(action|status|state|verdict|decision|policy|access)$/.test(words) ? 'action' : 'other';
}

type Doubt = { line: number; cause: string };

/**
 * What a column has held. A word that bans shows that the column gives verdicts. Only then does an `unproven` field
 * exempt its row, and only then is an `unknown` one a verdict which we cannot read.
 */
type Seen = { bans?: boolean; unproven?: Doubt; unknown?: Doubt };

/** Tells which rows their own file exempts, and which cannot be told. */
export class Verdicts {
  readonly #columns = new Map<string, Seen>();

  /** Whether a field says that its row is not to be banned. It may be wrong, if `doubt` gives one in the end. */
  exempt(fields: readonly Field[], line: number): boolean {
    let exempt = false;
    for (const field of fields) {
      const verdict = verdictOf(field);
      if (verdict === undefined) continue;
      const seen = this.#columns.get(field.column) ?? {};
      this.#columns.set(field.column, seen);
      if (verdict === 'bans') seen.bans = true;
      else if (verdict !== 'exempts') seen[verdict] ??= { line, cause: causeOf(field) };
      exempt ||= verdict === 'exempts' || verdict === 'unproven';
    }
    return exempt;
  }

  /** Ask after the last line. */
  doubt(): Doubt | undefined {
    return [...this.#columns.values()].map((seen) => (seen.bans ? seen.unknown : seen.unproven)).find(Boolean);
  }
}

function verdictOf({ kind, value }: Field): 'bans' | 'exempts' | 'unproven' | 'unknown' | undefined {
  if (BAN.test(value)) return 'bans';
  if (kind === 'word') return 'unproven';
  if (ALLOW.test(value)) return 'exempts';
  if (kind === 'other') {
    if (PASSED.test(value)) return 'unproven';
    return ENDED.test(value) || /^accepted$/i.test(value) ? 'unknown' : undefined;
  }
  if (PASSED.test(value) || ENDED.test(value)) return 'exempts';
  if (kind === 'action') return value === '' ? undefined : 'unknown';
  if (kind === 'bans') return YES.test(value) ? 'bans' : NO.test(value) ? 'exempts' : 'unknown';
  if (value === '' || NO.test(value)) return undefined;
  return YES.test(value) ? 'exempts' : 'unproven';
}

function causeOf({ column, kind, value }: Field): string {
  const what = kind === 'word' ? show(value) : `${value ? show(value) : 'the empty cell'} under ${show(column)}`;
  const otherwise = kind === 'word' ? 'put # before the remark' : 'delete the column';
  return `Does ${what} exempt this address? Delete the line if it does. If not, ${otherwise}.`;
}
