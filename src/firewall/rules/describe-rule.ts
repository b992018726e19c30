import { DAY, HOUR, MINUTE, SECOND } from '../../options/duration.js';
import { describeCondition } from './conditions/model.js';
import type { CheckedRule } from './config/read.js';

const UNITS = { day: DAY, hour: HOUR, minute: MINUTE, second: SECOND, millisecond: 1 };

export function describeRule({ by, when, count, limit, within, banFor, challenge, dryRun }: CheckedRule): string {
  const what = Array.isArray(count) ? `responses with status ${count.join(' or ')}` : count;
  const condition = describeCondition(when);
  const lengths = banFor.map((step) => (step === Infinity ? 'good' : exactDuration(step))).join(', then ');
  return [
    `Bans ${by === 'ip' ? 'an address' : 'a session'} for ${lengths},`,
    ` after more than ${limit} ${limit === 1 ? what.replace(/s\b/, '') : what} in ${exactDuration(within)}`,
    condition === 'always' ? '.' : ` where ${condition}.`,
    challenge ? ' A challenge lifts the ban.' : '',
    dryRun ? ' Dry run: it only reports.' : '',
  ].join('');
}

/** A wait may be rounded up for a visitor, but a rule's writer must see what it really says. */
function exactDuration(ms: number): string {
  let rest = ms;
  const parts: string[] = [];
  for (const [word, size] of Object.entries(UNITS)) {
    const count = Math.floor(rest / size);
    rest -= count * size;
    if (count > 0) parts.push(`${count} ${word}${count === 1 ? '' : 's'}`);
  }
  return parts.join(' ');
}
