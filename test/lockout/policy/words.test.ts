import { dictionary } from '@zxcvbn-ts/language-common';
import { expect, test } from 'vitest';
import { wordOf } from '../../../src/lockout/policy/words.js';

const words = new Set([...dictionary['passwords-common'], 'acme', 'müller']);

test.each([
  ['summer', 'summer'],
  ['Summer2031!', 'summer'],
  ['Summ3r#7', 'summer'],
  ['  SUMMER\t', 'summer'],
  ['ｓｕｍｍｅｒ', 'summer'],
  ['2031.summer', 'summer'],
  ['summer\0 and whatever a hash ignores', 'summer'],
  [`${' '.repeat(5000)}summer${'!'.repeat(5000)}`, 'summer'],
  [['summer'], 'summer'],
  [Buffer.from('summer'), 'summer'],
  [123456, '123456'],
  ['!123456!', '123456'],
  ['password1', 'password1'],
  ['#password1!', 'password1'],
  ['Pr1nc3$s2031', 'princess'],
  ['F1ow3r2031', 'flower'],
  ['Acme2031', 'acme'],
  ['Mu\u0308ller1', 'müller'],
])('case %#: the word is found', (password, word) => {
  expect(wordOf(password, words)).toBe(word);
});

test.each([
  ['correct horse battery staple'],
  ['xK9#mQ2vLp'],
  [''],
  ['\0summer'],
  ['?!'],
  [undefined],
  [Object.create(null)],
])('case %#: there is no word', (password) => {
  expect(wordOf(password, words)).toBeUndefined();
});
