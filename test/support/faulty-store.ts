import { watched } from './lockout.js';

export const FAULTS = ['reply lost', 'applied twice', 'answered late', 'applied late'] as const;

const pastDeadline = () => new Promise((resolve) => setTimeout(resolve, 3000));

/** One process's link to `inner`. After `arm`, one of the next writes to a lock record meets that fault. */
export function faultyLink(inner) {
  const link = watched(inner);
  let armed: { fault: (typeof FAULTS)[number]; skip: number } | undefined;
  link.met = [];
  link.arm = (fault, skip = 0) => {
    armed = { fault, skip };
  };
  link.swap = async (space, ...args) => {
    const write = () => inner.swap(space, ...args);
    if (!armed || !space.endsWith(':names') || armed.skip-- > 0) return write();
    const { fault } = armed;
    armed = undefined;
    link.met.push(fault);
    if (fault === 'applied late') await pastDeadline();
    const reply = await write();
    if (fault === 'reply lost') throw new Error('The connection dropped.');
    if (fault === 'answered late') await pastDeadline();
    if (fault !== 'applied twice') return reply;
    // Other processes may write in between.
    await new Promise(setImmediate);
    return write();
  };
  return link;
}

/** Gives `store` a `rollBack(count)`, which undoes its last writes to lock records, as a failover can. */
export function withRollBack(store) {
  const undo = [];
  const entries = new Map();
  const wrapped = watched(store);
  wrapped.swap = async (space, key, expected, entry, now) => {
    const reply = await store.swap(space, key, expected, entry, now);
    if (reply === true && space.endsWith(':names')) {
      undo.push([space, key, entries.get(key)]);
      entries.set(key, entry);
    }
    return reply;
  };
  wrapped.rollBack = async (count) => {
    for (const [space, key, entry] of undo.splice(-count).reverse()) {
      await store.swap(space, key, await store.get(space, key, 0), entry, 0);
      entries.set(key, entry);
    }
  };
  return wrapped;
}
