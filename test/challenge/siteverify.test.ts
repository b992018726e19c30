import { once } from 'node:events';
import { createServer } from 'node:http';
import { siteverify } from 'passport-lockout/challenge';
import { expect, it, onTestFinished } from 'vitest';

const right = { success: true, hostname: 'shop.example' };

it.each([
  ['hcaptcha', 200, { ...right, hostname: 'not-provided' }, 'right'],
  ['turnstile', 200, { ...right, hostname: 'not-provided' }, 'wrong', 'CHALLENGE_WRONG_HOSTNAME'],
  ['hcaptcha', 200, { ...right, hostname: 'www.shop.example' }, 'wrong', 'CHALLENGE_WRONG_HOSTNAME'],
  ['recaptcha', 200, { success: true }, 'wrong', 'CHALLENGE_WRONG_HOSTNAME'],
  ['hcaptcha', 200, { success: false, hostname: 'not-provided' }, 'wrong'],
  ['recaptcha', 200, { ...right, score: 0 }, 'wrong', 'CHALLENGE_HAS_SCORE'],
  ['recaptcha', 200, { ...right, score: 0.9 }, 'wrong', 'CHALLENGE_HAS_SCORE'],
  ['hcaptcha', 200, { ...right, hostname: 'not-provided', score: 1 }, 'wrong', 'CHALLENGE_HAS_SCORE'],
  ['turnstile', 400, { success: false, 'error-codes': ['invalid-input-response'] }, 'wrong'],
  ['turnstile', 200, { success: false, 'error-codes': ['internal-error'] }, 'unknown'],
  ['turnstile', 400, { success: false, 'error-codes': ['invalid-input-secret'] }, 'unknown'],
  ['recaptcha', 200, { success: false, 'error-codes': ['invalid-keys'] }, 'unknown'],
  ['recaptcha', 200, { ...right, 'error-codes': ['Over free quota.'] }, 'unknown'],
  ['hcaptcha', 200, { success: false, 'error-codes': ['invalid-input-response', 'a-new-code'] }, 'unknown'],
  ['turnstile', 200, { ...right, 'error-codes': ['timeout-or-duplicate'] }, 'wrong'],
  ['turnstile', 200, { ...right, 'error-codes': [] }, 'right'],
  ['hcaptcha', 429, { success: false }, 'unknown'],
  ['recaptcha', 403, { success: false }, 'unknown'],
  ['recaptcha', 503, right, 'unknown'],
  ['recaptcha', 200, {}, 'unknown'],
  ['recaptcha', 200, null, 'unknown'],
] as const)('takes a reply of %s with status %i and %j for %s', async (service, status, reply, verdict, ...warned) => {
  const server = createServer((_req, res) => res.writeHead(status).end(JSON.stringify(reply))).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const verifyUrl = `http://127.0.0.1:${server.address().port}`;
  const provider = siteverify({
    service,
    siteKey: 'public',
    secretKey: 'private',
    hostname: 'shop.example',
    verifyUrl,
  });
  const warnings: string[] = [];
  const found = await provider
    .verify('answer', { ip: '192.0.2.1', now: 0, keys: [], warn: (code) => warnings.push(code) })
    .then(
      (solution) => (solution ? 'right' : 'wrong'),
      () => 'unknown',
    );
  expect([found, warnings]).toEqual([verdict, warned]);
});
