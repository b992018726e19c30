import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { expect, it } from 'vitest';

it('leaves no import() in the build, since Jest cannot run one', () => {
  const files = readdirSync('dist', { recursive: true, encoding: 'utf8' }).filter((name) => name.endsWith('.js'));
  const dynamic = files.filter((name) => /(?<![.\w{])import\(['"]/.test(readFileSync(`dist/${name}`, 'utf8')));
  expect([files.length > 100, dynamic]).toEqual([true, []]);
});

it("ships the file that altcha's script names", () => {
  const { altcha } = createRequire(__filename)('passport-lockout/challenge');
  expect(readFileSync(altcha().script.file, 'utf8')).toMatch(/MIT License.*altcha-widget/s);
});
