import { resolve } from 'node:path';

export type Settings = ReturnType<typeof readSettings>;

/** The environment, checked. An empty variable counts as unset. */
export function readSettings() {
  const dataDir = resolve(read('DATA_DIR') ?? 'data');
  const demoPassword = process.env.DEMO_PASSWORD || undefined;
  if (demoPassword && Buffer.byteLength(demoPassword) > 72) {
    throw new Error('DEMO_PASSWORD must be at most 72 bytes long, since bcrypt reads no more.');
  }
  const limit = wholeNumber('LOCKOUT_LIMIT', 1, 100) ?? 5;
  return {
    dataDir,
    demoPassword,
    port: wholeNumber('PORT', 0, 65_535) ?? 3000,
    mode: mode(),
    limit,
    cap: wholeNumber('LOCKOUT_CAP', 5 * limit, 10_000) ?? Math.max(100, 20 * limit),
    challengeAfter: wholeNumber('LOCKOUT_CHALLENGE_AFTER', 1, limit - 1),
    siteLimit: wholeNumber('LOCKOUT_SITE_LIMIT', 1, 10_000) ?? 200,
    lockFor: read('LOCKOUT_FOR')
      ?.split(',')
      .map((step) => (/^\s*\d+\s*$/.test(step) ? Number(step) : step)),
    databaseUrl: url('DATABASE_URL', ['file:', 'postgresql:', 'postgres:']) ?? `file:${dataDir}/example.db`,
    redisUrl: url('REDIS_URL', ['redis:', 'rediss:']),
    smtpUrl: url('SMTP_URL', ['smtp:', 'smtps:']),
  };
}

function read(name: string): string | undefined {
  return process.env[name]?.trim() || undefined;
}

function mode(): 'timed' | 'disable' {
  const text = read('LOCKOUT_MODE')?.toLowerCase() ?? 'disable';
  if (text === 'timed' || text === 'disable') return text;
  throw new Error(`LOCKOUT_MODE must be "timed" or "disable", but is ${JSON.stringify(text)}.`);
}

function wholeNumber(name: string, least: number, most: number): number | undefined {
  const text = read(name);
  if (text === undefined) return undefined;
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
  throw new Error(`${name} must be a whole number from ${least} to ${most}, but is ${JSON.stringify(text)}.`);
}

function url(name: string, schemes: string[]): string | undefined {
  const text = read(name);
  if (text === undefined || (URL.canParse(text) && schemes.includes(new URL(text).protocol))) return text;
  // The value stays out of the message: it may hold a password.
  throw new Error(`${name} must be a URL that begins with ${schemes.join(' or ')}`);
}
