import type { Emitter } from '../events.js';
import type { Settings } from './settings.js';
import type { LockoutEvents } from './types.js';

/** Warns of what a restart, or a second process, would undo. `made` is what has just been put into the store. */
export function warnOfMemoryStore(
  settings: Settings,
  events: Emitter<LockoutEvents>,
  made?: 'ban' | 'timed ban',
): void {
  const { store, accounts, rules } = settings;
  if (store.shared) return;
  const disables = made === undefined && rules.disableAt < Infinity;
  if ((disables || made === 'ban') && !accounts?.setEnabled) {
    events.warn(
      'DISABLE_IN_MEMORY',
      'Disabled accounts are kept only in memory, so a restart re-enables them. Give createLockout a store that ' +
        'lasts, or "accounts" with setEnabled.',
    );
  } else if (disables || made === 'timed ban') {
    events.warn(
      'STATE_IN_MEMORY',
      'The store is in memory. A restart ends each ban that has an end, and turns each automatic disable into a ban ' +
        'that no unlock link lifts. Give createLockout a store that lasts.',
    );
  }
  if (rules.cap) {
    events.warn(
      'CAP_IN_MEMORY',
      'The store is in memory, so a restart or a flood of names starts the count for "cap" again. Use a store that lasts.',
    );
  }
  // Only a child process can be a worker, and node:cluster is slow to load.
  if (process.send && (process.getBuiltinModule('node:cluster') as unknown as { isWorker: boolean }).isWorker) {
    events.warn(
      'MEMORY_STORE_IN_CLUSTER',
      'This is a cluster worker with a memory store, so each worker has a budget of its own. Use a shared store.',
    );
  }
}
