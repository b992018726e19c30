// The people of a simulated site: their passwords, and how they mistype them.
import { dictionary } from '@zxcvbn-ts/language-common';
import { wordOf } from '../../dist/lockout/policy/words.js';

const LIST = dictionary['passwords-common'];
const WORDS = new Set(LIST);

/** The share of Yahoo's accounts that the n commonest passwords open, from Blocki, Datta and Bonneau's counts. */
const SHARES = [
  [1, 0.0109],
  [10, 0.0189],
  [80, 0.0335],
  [1000, 0.0832],
  [10_000, 0.1655],
  [50_000, 0.2446],
  [1_000_000, 0.4502],
  [34_000_000, 1],
];

export const hasWord = (password) => wordOf(password, WORDS) !== undefined;

/** Numbers from 0 to 1, the same for the same seed. */
export function seeded(seed) {
  let state = seed;
  return () => {
    state = (state + 0x9e3779b9) | 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return ((mixed ^ (mixed >>> 16)) >>> 0) / 2 ** 32;
  };
}

/** The share of accounts that the commonest `count` open. Between the known shares, it grows with the logarithm. */
export function shareOf(count) {
  if (count <= 1) return count * SHARES[0][1];
  const index = SHARES.findIndex(([upTo]) => count <= upTo);
  const [[low, from], [high, to]] = [SHARES[index - 1], SHARES[index]];
  return from + ((to - from) * Math.log(count / low)) / Math.log(high / low);
}

/** A password's place in the ranking, from 1, drawn by those shares. */
export function drawRank(random) {
  const share = random();
  const index = SHARES.findIndex(([, upTo]) => share < upTo);
  if (index === 0) return 1;
  const [[low, from], [high, to]] = [SHARES[index - 1], SHARES[index]];
  return Math.ceil(low * (high / low) ** ((share - from) / (to - from)));
}

/**
 * Gives the password of each rank. The commonest are the list's words in another order, and half are decorated. With
 * `someWordless`, every tenth of them has no word. No rarer one has.
 */
export function ranking(random, someWordless) {
  const pick = (items) => items[Math.floor(random() * items.length)];
  const moved = LIST.map((word, index) => ({ word, place: (index + 1) * 100 ** random() }));
  const common = moved
    .sort((a, b) => a.place - b.place)
    .map(({ word }) => {
      const spelt = random() < 0.2 ? word.replace('e', '3').replace('a', '@') : word;
      const decorated = spelt[0].toUpperCase() + spelt.slice(1) + pick(['1', '!', '123', '2031', '2030!', '#7']);
      return random() < 0.5 && hasWord(decorated) ? decorated : word;
    });
  return (rank) => (someWordless && rank % 10 === 5 ? undefined : common[rank - 1]) ?? `zq${rank}x${rank % 97}v`;
}

/** What is typed in place of `password`: a key missed, doubled or wrong, caps lock, or the person's other password. */
export function mistake(random, { password, otherPassword }) {
  const at = Math.floor(random() * password.length);
  const [before, key, after] = [password.slice(0, at), password[at], password.slice(at + 1)];
  const kind = random();
  if (kind < 0.2) return before + after;
  if (kind < 0.3) return before + key + key + after;
  if (kind < 0.6) return before + String.fromCharCode(key.charCodeAt(0) + 1) + after;
  return kind < 0.7 ? password.toUpperCase() : otherPassword;
}
