import { randomBytes } from 'node:crypto';
import { badOption, checkMethods } from '../options/check.js';
import { STORE_METHODS, type Store } from '../stores/contract.js';
import { concurrency, lockouts } from './concurrency.js';
import { counts, logs } from './logs.js';
import { records, scans } from './records.js';
import { text } from './text.js';

/** The store for one test. Tests prune it with a clock set ahead, so it must hold nothing that you want to keep. */
export interface StoreUnderTest {
  store: Store;
  /** The same data through a second connection. With it, the tests also show what holds between processes. */
  peer?: Store;
  /** Called after the test, passed or failed. */
  close?(): unknown;
}

export interface ConformanceTest {
  name: string;
  /** Rejects if the store breaks the contract. */
  run(): Promise<void>;
}

/**
 * The tests that every store must pass, for any test runner. `open` is called once for each.
 *
 * @example for (const { name, run } of storeConformance(() => ({ store: myStore() }))) test(name, run);
 */
export function storeConformance(open: () => StoreUnderTest | Promise<StoreUnderTest>): ConformanceTest[] {
  if (typeof open !== 'function') throw badOption('storeConformance: open', 'a function that gives { store }', open);
  return Object.entries({ records, text, scans, counts, logs, concurrency, lockouts }).flatMap(([topic, checks]) =>
    Object.entries(checks).map(([claim, check]) => ({
      name: `${topic}: ${claim}`,
      async run() {
        const opened = await open();
        try {
          const what = 'storeConformance: the store that open() gives as { store }';
          const store = checkMethods(what, opened?.store, STORE_METHODS, 'a Store');
          const space = `t${randomBytes(6).toString('hex')}`;
          await check({ store, peer: opened.peer ?? store, space, now: Date.now() });
        } finally {
          await opened?.close?.();
        }
      },
    })),
  );
}
