// Builds dist/.
import { spawnSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const cwd = fileURLToPath(new URL('..', import.meta.url));
// Or a file that has left src/ would still be packed.
rmSync(new URL('../dist', import.meta.url), { recursive: true, force: true });
const { status } = spawnSync(process.execPath, ['node_modules/typescript/bin/tsc'], { cwd, stdio: 'inherit' });
if (status !== 0) process.exit(status ?? 1);
await import('./embed.mjs');
