// Builds dist/.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const cwd = fileURLToPath(new URL('..', import.meta.url));
const { status } = spawnSync(process.execPath, ['node_modules/typescript/bin/tsc'], { cwd, stdio: 'inherit' });
if (status !== 0) process.exit(status ?? 1);
await import('./embed.mjs');
await import('./prune-types.mjs');
