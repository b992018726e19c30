#!/usr/bin/env node
import { run } from './program.js';
import { Terminal } from './terminal.js';

const terminal = new Terminal();

// The config's clients would keep the process alive, and only their owner knows how to close them.
run(process.argv.slice(2), terminal).then(async (code) => {
  await terminal.flush();
  process.exit(code);
});
