import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';

/**
 * Replaces a file in one step, so that a reader, a crash or a full disk meets the old text or the new, never part
 * of one. A file that exists keeps its mode and, where that is allowed, its owner. A symbolic link stays one.
 */
export function writeAtomically(file: string, text: string): void {
  const old = fs.statSync(file, { throwIfNoEntry: false });
  // Renaming over a device or a pipe would destroy it.
  if (old && !old.isFile()) throw new Error('It is not a regular file. Leave out --output to print instead.');
  const path = behindLinks(file);
  const draft = join(dirname(path), `.${basename(path).slice(0, 50)}.${randomBytes(6).toString('hex')}.tmp`);
  const descriptor = fs.openSync(draft, 'wx', old ? 0o600 : 0o666);
  try {
    try {
      fs.writeFileSync(descriptor, text);
      if (old) keepAccess(descriptor, old);
      fs.fsyncSync(descriptor);
    } finally {
      fs.closeSync(descriptor);
    }
    fs.renameSync(draft, path);
  } catch (error) {
    fs.rmSync(draft, { force: true });
    throw error;
  }
}

/** Unlike `realpath`, also for a link whose target does not exist yet. */
function behindLinks(path: string): string {
  if (!fs.lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink()) return path;
  return behindLinks(resolve(fs.realpathSync(dirname(path)), fs.readlinkSync(path)));
}

function keepAccess(descriptor: number, { uid, gid, mode }: fs.Stats): void {
  try {
    fs.fchownSync(descriptor, -1, gid);
    fs.fchownSync(descriptor, uid, -1);
  } catch {
    // Only a member may give a file to a group, and only root may give it away.
  }
  fs.fchmodSync(descriptor, mode & 0o7777);
}
