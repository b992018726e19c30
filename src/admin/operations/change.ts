import type { IncomingMessage } from 'node:http';

/** Who asks for a change, and why. */
export interface Change {
  by: string;
  reason?: string;
  /** How long a ban lasts. */
  for?: string | number;
  /** In the console, the request that it came with. */
  req?: IncomingMessage & { user?: unknown };
  /** Overrides the warning against shutting oneself out. */
  confirm?: boolean;
}

/** A sentence for a person, with its names already made safe to show. */
export type ChangeResult = { message: string };

export function banOptions(change: Change): Pick<Change, 'by' | 'reason' | 'for'> {
  return { by: change.by, reason: change.reason, for: change.for };
}
