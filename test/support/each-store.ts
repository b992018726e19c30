import { afterAll, beforeAll, describe } from 'vitest';
import { rig } from './lockout.js';
import { backends } from './stores.js';

/** Runs `tests` on each store, giving it a `rig` that uses that store. */
export function onEachStore(tests: (make: typeof rig, storeOf: () => any) => void) {
  describe.each(backends.filter(({ name }) => name !== 'ioredis'))('on $name', ({ open }) => {
    let opened: any;
    beforeAll(async () => {
      opened = await open();
    });
    afterAll(() => opened.close());
    tests(
      (options = {}) => rig({ store: opened.store, ...options }),
      () => opened.store,
    );
  });
}
