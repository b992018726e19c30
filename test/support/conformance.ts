import { type StoreUnderTest, storeConformance } from 'passport-lockout/testing';
import { expect } from 'vitest';

/** Runs the conformance tests whose names have one of these beginnings. Each must find a test. */
export async function runConformance(subject: StoreUnderTest, beginnings: string[]) {
  for (const beginning of beginnings) {
    const tests = storeConformance(() => subject).filter(({ name }) => name.startsWith(beginning));
    expect(tests, `the tests named "${beginning}…"`).not.toEqual([]);
    for (const { run } of tests) await run();
  }
}
