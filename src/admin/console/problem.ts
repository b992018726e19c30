/** A failure that the console answers itself. Any other goes to the application's error handler. */
export type Problem = { status: number; code: string; detail: string };

const CODES = [
  'BAD_INPUT',
  'CONFIRMATION_NEEDED',
  'CROSS_SITE',
  'FORBIDDEN',
  'METHOD_NOT_ALLOWED',
  'NO_FIREWALL',
  'NO_LOCKOUT',
  'NO_SITE_BUDGET',
  'NOT_FOUND',
  'STORE_UNAVAILABLE',
  'UNKNOWN_ACCOUNT',
  'UNREADABLE_RECORD',
];

const OUTAGE =
  'The store or the accounts database cannot be reached. If you were making a change, it may not have been made. ' +
  'Try again shortly.';

export function problemOf(error: unknown): Problem | undefined {
  const { code = '', status, message = '' } = (error ?? {}) as { code?: string; status?: number; message?: string };
  if (!CODES.includes(code) || typeof status !== 'number') return undefined;
  return { status, code, detail: code === 'STORE_UNAVAILABLE' ? OUTAGE : message };
}
