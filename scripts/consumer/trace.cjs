// Run with --enable-source-maps. The stack of an error from the installed package must lead to the line that made it.
const assert = require('node:assert/strict');
const { readFileSync } = require('node:fs');
const { createLockout } = require('passport-lockout');

assert.throws(
  () => createLockout({ limit: 'five' }),
  (error) => {
    const frame = /([^\s(]*node_modules[\\/]passport-lockout[\\/]src[\\/]\S+\.ts):(\d+):(\d+)/.exec(error.stack);
    assert(frame, `No frame names a source file:\n${error.stack}`);
    const [, file, line, column] = frame;
    const code = readFileSync(file, 'utf8').split('\n')[line - 1];
    assert.match(code.slice(column - 1), new RegExp(`^new ${error.name}\\(`));
    return true;
  },
);
