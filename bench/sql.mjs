import { Strategy } from 'passport-lockout';
import { driverBackends, sqlBackends } from '../test/support/stores.js';
import { expecting, lock, OURS, verify } from './lib/logins.mjs';
import { compare, rate } from './lib/measure.mjs';

const opened = [];
for (const { name: kind, open } of [
  ...sqlBackends.map((one) => ({ ...one, name: `Prisma, ${one.name}` })),
  ...driverBackends,
]) {
  const { store, close } = await open();
  const strategy = new Strategy({ lockout: { ...OURS, onStoreError: 'deny', store } }, verify);
  opened.push({ kind, close, strategy: await lock(strategy, 'locked') });
}
const onEach = (run) => Object.fromEntries(opened.map(({ kind, strategy }) => [kind, () => run(strategy)]));

let names = 0;
await compare(
  'A failed login on SQL, 64 at a time, distinct names',
  'a second',
  onEach((strategy) =>
    rate(
      500,
      64,
      expecting('wrong', strategy, () => `user${names++}`),
    ),
  ),
  5,
);
await compare(
  'A right login on SQL, alone, with no hashing',
  'ms',
  onEach(
    async (strategy) =>
      1000 /
      (await rate(
        100,
        1,
        expecting('in', strategy, () => 'alice', 'right'),
      )),
  ),
  5,
);
await compare(
  'Refusing a locked name on SQL, 64 at a time',
  'a second',
  onEach((strategy) =>
    rate(
      100_000,
      64,
      expecting('refused', strategy, () => 'locked'),
    ),
  ),
  5,
);

for (const { strategy, close } of opened) {
  await strategy.lockout.close();
  await close();
}
