import type { Rules } from '../../lockout/policy/record.js';
import { DAY } from '../../options/duration.js';

/** The quiet time that resets the ladder. */
const LADDER_MEMORY = DAY;

/**
 * An attack on an untouched account, as a count of its moves. It ends with `limit` guesses at the last moment.
 * Spreading guesses out gains nothing over making each move's at once, so these four moves are all there are.
 */
interface Attack {
  guesses: number;
  /** Guess `limit` times, and sit out the lock. They are shared evenly among the runs between rests. */
  locks: number;
  /** Guess one short of the limit, and wait for the window to empty. */
  stays: number;
  /** The same, but wait for the ladder to reset too. */
  rests: number;
  /** Only wait for the ladder to reset. */
  idleRests: number;
}

/** Locks after each `limit` guesses, and never pauses. */
export function byTrippingLocks(rules: Rules, span: number): number {
  return rules.limit * (locksThatFit(rules, 1, span - 1, Infinity) + 1);
}

/** Never causes a lock. */
export function byStayingUnder({ limit, within }: Rules, span: number): number {
  return (limit - 1) * windowsIn(span, within);
}

export function windowsIn(span: number, within: number): number {
  return Math.floor((span - 1) / within) + 1;
}

/** Whether `bestAttack` can be carried out. Where a lock is shorter than one before it, its count is an upper bound. */
export function isExact({ lockFor }: Rules): boolean {
  return lockFor.every((step, index) => step >= (lockFor[index - 1] ?? 0));
}

/** The attack with the most guesses in `span` milliseconds. */
export function bestAttack(given: Rules, span: number): Attack {
  const rules = { ...given, lockFor: given.lockFor.map((_, index) => Math.min(...given.lockFor.slice(index))) };
  const restTime = Math.max(rules.within, LADDER_MEMORY);
  let best: Attack = { guesses: 0, locks: 0, stays: 0, rests: 0, idleRests: 0 };
  for (let rests = 0, time = span - 1; time >= 0; rests++, time -= restTime) {
    // An idle rest is only worth having where it is the shorter kind.
    const mostIdle = restTime > LADDER_MEMORY ? time / LADDER_MEMORY : 0;
    for (let idleRests = 0; idleRests <= mostIdle; idleRests++) {
      const { locks, stays } = fill(rules, rests + idleRests + 1, time - idleRests * LADDER_MEMORY);
      const guesses = (locks + 1) * rules.limit + (stays + rests) * (rules.limit - 1);
      if (guesses > best.guesses) best = { guesses, locks, stays, rests, idleRests };
    }
  }
  return best;
}

/** The best use of `time` for locks and stays, with `runs` climbs of the ladder. */
function fill(rules: Rules, runs: number, time: number): { locks: number; stays: number } {
  const { limit, within } = rules;
  const most = locksThatFit(rules, runs, time, Infinity);
  // With so long a window, a stay is a rest.
  if (limit === 1 || within >= LADDER_MEMORY) return { locks: most, stays: 0 };
  // `limit - 1` locks give as many guesses as `limit` stays, so trading one lot for the other shows that the best
  // number of locks is within `limit` of the number that are quicker for each guess than a stay.
  const quicker = locksThatFit(rules, runs, time, (limit * within) / (limit - 1));
  let best = { locks: 0, stays: 0, guesses: -1 };
  for (let locks = Math.max(0, quicker - limit); locks <= Math.min(most, quicker + limit); locks++) {
    const stays = Math.floor((time - timeOfLocks(rules, runs, locks)) / within);
    const guesses = locks * limit + stays * (limit - 1);
    if (guesses > best.guesses) best = { locks, stays, guesses };
  }
  return best;
}

/** How many locks of this step of the ladder the runs have room for, short of the lock that disables. */
function roomAt({ lockFor, disableAt }: Rules, runs: number, index: number): number {
  const steps = Math.max(0, disableAt - 1 - index);
  return runs * (index === lockFor.length - 1 ? steps : Math.min(1, steps));
}

function locksThatFit(rules: Rules, runs: number, time: number, longest: number): number {
  let locks = 0;
  let left = time;
  for (const [index, step] of rules.lockFor.entries()) {
    const room = roomAt(rules, runs, index);
    const taken = step > longest ? 0 : Math.min(room, Math.floor(left / step));
    locks += taken;
    left -= taken * step;
    if (taken < room) break;
  }
  return locks;
}

function timeOfLocks(rules: Rules, runs: number, locks: number): number {
  let left = locks;
  return rules.lockFor.reduce((time, step, index) => {
    const taken = Math.min(left, roomAt(rules, runs, index));
    left -= taken;
    return time + taken * step;
  }, 0);
}
