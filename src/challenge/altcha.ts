import { join } from 'node:path';
import { checkCount, checkKeys } from '../options/check.js';
import { MINUTE } from '../options/duration.js';
import type { ChallengeContext, ChallengeProvider } from './provider.js';

export interface AltchaOptions {
  /** PBKDF2 rounds for each try. A browser needs 256 tries on average, and the server one. Default: 10,000. */
  cost?: number;
}

const CHALLENGE_LIFETIME = 10 * MINUTE;
const TEXTS = ['label', 'verifying', 'verified', 'waitAlert', 'error', 'insecure'];

/** The build copies these from altcha-lib. The paths lead there from src/ and from dist/ alike. */
const loadLibrary = () =>
  [
    require('../../dist/vendor/altcha-lib/index.js') as typeof import('altcha-lib'),
    require('../../dist/vendor/altcha-lib/algorithms/pbkdf2.js') as typeof import('altcha-lib/algorithms/pbkdf2'),
  ] as const;

/** Self-hosted proof of work. It raises a bot's cost, and does not prove that there is a human. */
export function altcha(options: AltchaOptions = {}): ChallengeProvider {
  checkKeys('altcha', options, ['cost']);
  const cost = checkCount('altcha: cost', options.cost ?? 10_000, 1_000_000);
  return {
    field: 'altcha',
    origins: [],

    script: {
      // A getter, since a bundle may have no __dirname.
      get file() {
        return join(__dirname, 'altcha.min.js');
      },
      load: async () => (await import('./altcha-script.js')).ALTCHA_SCRIPT,
      loadWorker: async () => (await import('./altcha-script.js')).ALTCHA_WORKER,
    },

    async widget({ now, keys, page }) {
      const [{ createChallenge }, { deriveKey }] = loadLibrary();
      // Without a preset counter, making one costs no key derivation. The expiry is in `data`, where neither the
      // library nor a browser with a wrong clock judges it.
      const challenge = await createChallenge({
        algorithm: 'PBKDF2/SHA-256',
        cost,
        deriveKey,
        keyPrefix: '00',
        data: { until: now + CHALLENGE_LIFETIME },
        hmacSignatureSecret: keys[0],
      });
      const configuration = JSON.stringify({ hideFooter: true, hideLogo: true, humanInteractionSignature: false });
      return {
        tag: 'altcha-widget',
        attributes: {
          challenge: JSON.stringify(challenge),
          auto: 'onload',
          configuration,
          ...(page && ownAttributes(page)),
        },
      };
    },

    async verify(answer, { now, keys }) {
      const [{ verifySolution }, { deriveKey }] = loadLibrary();
      try {
        const { challenge, solution } = JSON.parse(Buffer.from(answer, 'base64').toString());
        for (const key of keys) {
          const { verified } = await verifySolution({ challenge, solution, deriveKey, hmacSignatureSecret: key });
          // The nonce, since one challenge has many solutions and each has many spellings.
          if (verified && challenge.parameters.data.until > now) return String(challenge.parameters.nonce);
        }
      } catch {
        // Whatever is not a payload is a wrong answer.
      }
      return undefined;
    },
  };
}

/** What views/scripts/altcha.js reads. */
function ownAttributes({ texts, scriptUrl }: NonNullable<ChallengeContext['page']>): Record<string, string> {
  return {
    language: texts.locale.toLowerCase(),
    'data-texts': JSON.stringify(Object.fromEntries(TEXTS.map((key) => [key, texts.text(`widget.${key}`)]))),
    'data-script': scriptUrl,
  };
}
