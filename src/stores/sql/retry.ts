import { setTimeout as sleep } from 'node:timers/promises';

/** What an attempt gives when another writer got in between its read and its write. */
export const RACED = Symbol('raced');

/** Runs `attempt` until it gets through unique-key races, deadlocks and a busy SQLite file. */
export type Retry = <T>(attempt: () => PromiseLike<T | typeof RACED>) => Promise<T>;

const GIVE_UP_AFTER = 10_000;
const LONGEST_PAUSE = 16;

export function createRetry(isConflict: (error: unknown) => boolean): Retry {
  return async (attempt) => {
    const giveUpAt = performance.now() + GIVE_UP_AFTER;
    for (let tries = 0; performance.now() < giveUpAt; tries++) {
      try {
        const result = await attempt();
        if (result !== RACED) return result;
      } catch (error) {
        if (!isConflict(error) || performance.now() + LONGEST_PAUSE >= giveUpAt) throw error;
      }
      if (tries > 0) await sleep(Math.random() * Math.min(2 ** tries, LONGEST_PAUSE));
    }
    throw new Error('Other writers kept changing the same row.');
  };
}
