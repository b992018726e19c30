import { LockoutError } from '../../errors.js';
import { idKey } from '../../lockout/names.js';
import type { Change } from './change.js';
import type { Services } from './services.js';

/** The change would shut out the administrator who asks for it, and must be asked for again with `confirm`. */
export function needsConfirmation(message: string): LockoutError {
  return new LockoutError(message, 'CONFIRMATION_NEEDED', 409);
}

/** Under any spelling or alias. `authorize` may give a display name, so Passport's user is compared too. */
export async function isOwnAccount(
  { lockoutInternals }: Services,
  name: string,
  { by, req }: Change,
): Promise<boolean> {
  if (!req) return false;
  const { lookup } = lockoutInternals;
  const { key } = await lookup.lookUp(name);
  const user = req.user as { username?: unknown; email?: unknown } | string | null | undefined;
  const spellings = typeof user === 'string' ? [by, user] : [by, user?.username, user?.email];
  for (const spelling of new Set(spellings)) {
    if (typeof spelling === 'string' && (await lookup.lookUp(spelling)).key === key) return true;
  }
  try {
    return idKey(lookup.idOf(user)) === key;
  } catch {
    // The console needs no Passport login, so there may be no user, or one of another kind.
    return false;
  }
}
