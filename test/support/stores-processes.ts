import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { nodeWithSqlite } from './stores.js';
import type { Location } from './stores-attach.js';
import type { Commands } from './stores-worker.js';

export type Worker = ReturnType<typeof startWorker>;

/** A process with its own connection to a store, running the built package. It takes one call at a time. */
export function startWorker(location: Location) {
  const child = fork(join(__dirname, 'stores-worker.ts'), [JSON.stringify(location)], {
    execPath: location.driver === 'node:sqlite' ? nodeWithSqlite : undefined,
    execArgv: ['--import', 'tsx'],
  });
  const exited = once(child, 'exit');
  return {
    /** Gives the exit code and the signal. */
    exited,
    async call<Name extends keyof Commands>(name: Name, ...args: Parameters<Commands[Name]>) {
      child.send([name, ...args]);
      const [reply] = await Promise.race([once(child, 'message'), exited]);
      if (typeof reply !== 'object' || reply === null) throw new Error(`The worker ended during "${name}".`);
      return reply.result as Awaited<ReturnType<Commands[Name]>>;
    },
    async kill() {
      child.kill('SIGKILL');
      await exited;
    },
  };
}
