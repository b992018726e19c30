#!/usr/bin/env node
import { setFlagsFromString } from 'node:v8';
import { run } from './program.js';
import { Terminal } from './terminal.js';

// After a few queries V8 begins to optimise Prisma's WebAssembly, and the process cannot exit until that is done.
// With this budget, only long work sets it off.
setFlagsFromString('--wasm-tiering-budget=2000000000');

const terminal = new Terminal();

// The config's clients would keep the process alive, and only their owner knows how to close them.
run(process.argv.slice(2), terminal).then(async (code) => {
  await terminal.flush();
  process.exit(code);
});
