import { TestRunner } from 'vitest';
import { available } from './available.js';

/** Call it inside a test that takes many seconds. The quick suite then leaves that test out. */
export function slow(need = 'many seconds each') {
  if (!available(need, true)) TestRunner.getCurrentTest()!.context.skip();
}
