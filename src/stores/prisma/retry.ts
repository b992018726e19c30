import { setTimeout as sleep } from 'node:timers/promises';
import { driverErrorIn, type ParentClient, type PrismaModel, parentClientOf } from './client.js';

/** What an attempt gives when another writer got in between its read and its write. */
export const RACED = Symbol('raced');

/** Runs `attempt` until it gets through unique-key races, deadlocks and a busy SQLite file. Calls must not nest. */
export type Retry = <T>(attempt: () => PromiseLike<T | typeof RACED>) => Promise<T>;

const GIVE_UP_AFTER = 10_000;
const LONGEST_PAUSE = 16;

/** The end of each SQLite client's queue, which a store and accounts on one client must share. */
const queues = new WeakMap<ParentClient, Promise<unknown>>();

export function createRetry(model: PrismaModel): Retry {
  const client = parentClientOf(model);
  return async (attempt) => {
    const giveUpAt = performance.now() + GIVE_UP_AFTER;
    for (let tries = 0; performance.now() < giveUpAt; tries++) {
      try {
        const result = await (client?._activeProvider === 'sqlite' ? runSerially(client, attempt) : attempt());
        if (result !== RACED) return result;
      } catch (error) {
        if (!isConflict(error) || performance.now() + LONGEST_PAUSE >= giveUpAt) throw error;
      }
      if (tries > 0) await sleep(Math.random() * Math.min(2 ** tries, LONGEST_PAUSE));
    }
    throw new Error('Other writers kept changing the same row.');
  };
}

/**
 * libsql leaves a statement that met SQLITE_BUSY open, and later writes on that connection report success but are
 * never committed. A transaction takes the connection away with it, so one is run before anything else may write.
 */
function runSerially<T>(client: ParentClient, attempt: () => PromiseLike<T>): Promise<T> {
  const result = (queues.get(client) ?? Promise.resolve()).then(attempt);
  const done = result.then(ignore, async (error) => {
    if (isBusy(error)) await client.$transaction?.(() => Promise.reject(error)).catch(ignore);
  });
  queues.set(client, done);
  return done.then(() => result);
}

function ignore(): void {}

const codeOf = (error: unknown): unknown => (error as { code?: unknown } | undefined)?.code;

function isBusy(error: unknown): boolean {
  const texts = [codeOf(error), driverErrorIn(error)?.originalMessage];
  return /SQLITE_BUSY|database is locked/.test(texts.join());
}

/** Only errors after which nothing was written. After a lost connection a write may have happened. */
function isConflict(error: unknown): boolean {
  const code = codeOf(error);
  return code === 'P2002' || code === 'P2034' || driverErrorIn(error)?.originalCode === '40P01' || isBusy(error);
}
