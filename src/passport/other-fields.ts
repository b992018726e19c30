import { randomUUID } from 'node:crypto';
import type { Request } from 'express';
import type { LocalFields } from './credentials.js';

const CSRF_FIELD = /[cx]srf|^_token$|^authenticity_token$|^__RequestVerificationToken$/i;
/** Other headers differ between requests for reasons of their own. */
const PROOF_HEADER = /^authorization$|otp|mfa|2fa|factor|code|\bpin\b/;

/**
 * All in a request that verify may be judging beside the username and the password, such as a one-time code. Two
 * attempts are the same only if this is. `''` if there is nothing.
 */
export function otherFields(req: Request, strategy: LocalFields): string {
  const isOther = ([field]: [string, unknown]): boolean =>
    field !== strategy._usernameField && field !== strategy._passwordField && !CSRF_FIELD.test(field);
  const headers = Object.entries(req.headers ?? {}).filter(([name]) => PROOF_HEADER.test(name));
  const parts = [req.body, req.query, req.params].map((part) => Object.entries(part ?? {}).filter(isOther));
  if (strategy._passReqToCallback) parts.push(headers);
  if (parts.every((entries) => entries.length === 0)) return '';
  try {
    return JSON.stringify(parts);
  } catch {
    // Nested too deeply, say. Such a request is like no other.
    return randomUUID();
  }
}
