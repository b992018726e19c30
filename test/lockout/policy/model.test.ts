import fc from 'fast-check';
import { createLockout, memoryStore } from 'passport-lockout';
import { expect, onTestFinished, test } from 'vitest';
import { lockoutInternals } from '../../../src/lockout/internals.js';
import { DAY, HOUR, MINUTE, SECOND, testClock } from '../../support/clock.js';
import { faultyLink } from '../../support/faulty-store.js';
import { codeOf, deferred, fakeAccounts, SECRET, turn } from '../../support/lockout.js';
import { driverBackends, sharedBackends } from '../../support/stores.js';

const LEASE = 30 * SECOND;
const LADDER = [MINUTE, HOUR];

/** The policy for one name, written as plainly as possible and sharing no code with the real one. */
class Model {
  failures = [];
  flying = new Set<any>();
  locks = 0;
  lockedUntil = 0;
  quietSince = 0;
  disabled = false;
  total = 0;
  climbers = new Set();

  constructor(readonly policy) {}

  tick(now) {
    if (this.lockedUntil && this.lockedUntil <= now) [this.failures, this.lockedUntil] = [[], 0];
    if (!this.lockedUntil && !this.disabled)
      this.failures = this.failures.filter(({ at }) => now - at < this.policy.within);
    if (now - this.quietSince >= DAY) this.locks = 0;
    if (this.locks === 0) this.climbers.clear();
    for (const check of this.flying) if (now - check.at >= LEASE) this.flying.delete(check);
  }

  get strangersCap() {
    return this.policy.cap ? this.policy.cap - 4 * this.policy.limit : Infinity;
  }

  get capped() {
    return this.total >= this.strangersCap;
  }

  get refusal() {
    return this.disabled ? 'ACCOUNT_DISABLED' : this.lockedUntil || this.capped ? 'RATE_LIMITED' : undefined;
  }

  /** Whether `check` would need a challenge after `more` wrong answers. */
  challenges(check, more = 0) {
    const { challengeAfter } = this.policy;
    if (challengeAfter === undefined || check.solved) return false;
    return this.failures.length + more >= challengeAfter || 2 * (this.total + more) >= this.strangersCap;
  }

  refusalOf(check) {
    return this.refusal ?? (this.challenges(check) ? 'RATE_LIMITED' : undefined);
  }

  isFullFor(check) {
    const { size } = this.flying;
    return (
      this.failures.length + size >= this.policy.limit ||
      this.total + size >= this.strangersCap ||
      this.challenges(check, size)
    );
  }

  finish(check, answer, now) {
    const inTime = this.flying.delete(check);
    if (answer === 'fault') return 'fault';
    if (!inTime) return 'CHECK_TIMEOUT';
    if (this.refusal) return this.refusal;
    if (answer === 'right') {
      this.failures = this.failures.filter(({ ip }) => ip !== check.ip);
      if (this.failures.length === 0 && [...this.climbers].every((ip) => ip === check.ip)) this.locks = 0;
      return 'ok';
    }
    this.quietSince = now;
    if (this.policy.cap) this.total++;
    if (this.failures.push({ at: now, ip: check.ip }) < this.policy.limit) return this.refusal ?? 'BAD_CREDENTIALS';
    for (const { ip } of this.failures) this.climbers.add(ip);
    if (++this.locks === this.policy.disableAfterLocks) this.disabled = true;
    else this.lockedUntil = this.quietSince = now + LADDER[Math.min(this.locks, 2) - 1];
    return 'RATE_LIMITED';
  }

  unlock() {
    Object.assign(this, { failures: [], locks: 0, lockedUntil: 0, disabled: false, total: 0 });
  }
}

/** The site's budget, over a window of an hour. A process's failures within three minutes expire together. */
class SiteModel {
  failures = [];
  locks = 0;
  lockedUntil = 0;
  quietSince = 0;

  constructor(readonly limit = Infinity) {}

  tick(now) {
    this.failures = this.failures.filter(({ at }) => now - at < HOUR);
    if (this.lockedUntil <= now) this.lockedUntil = 0;
    if (now - this.quietSince >= DAY) this.locks = 0;
  }

  refusalOf(check) {
    return this.lockedUntil && !check.solved ? 'RATE_LIMITED' : undefined;
  }

  /** Each wrong answer has cost a hash, so it counts even where the name's budget threw it away. */
  addWrong({ process }, now) {
    if (this.lockedUntil) return;
    const slice = `${process} ${Math.floor(now / (3 * MINUTE))}`;
    for (const failure of this.failures) if (failure.slice === slice) failure.at = now;
    if (this.failures.push({ slice, at: now }) < this.limit) return;
    this.failures = [];
    this.lockedUntil = this.quietSince = now + LADDER[Math.min(++this.locks, 2) - 1];
  }

  unlock() {
    Object.assign(this, { failures: [], locks: 0, lockedUntil: 0 });
  }
}

/** The budget of each word. `bob`'s attempts and a sprayer's on other names draw on it. */
class WordModel {
  words = new Map();

  constructor(readonly limit = Infinity) {}

  tick(now) {
    for (const [word, { end }] of this.words) if (end <= now) this.words.delete(word);
  }

  isSprayed(word) {
    return this.words.get(word)?.tries.size >= this.limit;
  }

  refusalOf({ word }) {
    return this.isSprayed(word) ? 'RATE_LIMITED' : undefined;
  }

  /** A name counts once in each process. The count lasts a day, and then until midnight. */
  addWrong({ word, process, username }, now) {
    if (!word) return;
    if (!this.words.has(word)) this.words.set(word, { tries: new Set(), end: Math.ceil((now + DAY) / DAY) * DAY });
    this.words.get(word).tries.add(`${process} ${username}`);
  }
}

const PASSWORDS = { summer: 'summer', 'Summ3r#7': 'summer', 'Dragon2031!': 'dragon', 'xK9#mQ2vLp': undefined };

const policies = fc
  .record({
    strangers: fc.constantFrom(undefined, undefined, 1, 2),
    challengeAfter: fc.constantFrom(undefined, undefined, 0, 1, 2),
    limit: fc.integer({ min: 1, max: 4 }),
    within: fc.constantFrom(MINUTE, HOUR, 2 * DAY),
    disableAfterLocks: fc.constantFrom(undefined, 1, 3),
    perSite: fc
      .constantFrom(undefined, undefined, 2, 5)
      .map((limit) => limit && { limit, within: HOUR, lockFor: LADDER }),
    namesForAWord: fc.constantFrom(undefined, 2, 3),
  })
  .map(({ strangers, challengeAfter, namesForAWord, ...policy }) => ({
    ...policy,
    perPassword: strangers && namesForAWord && { limit: namesForAWord, within: DAY },
    cap: strangers && (4 + strangers) * policy.limit + 1,
    challengeAfter: challengeAfter! < policy.limit ? challengeAfter : undefined,
  }));
const weighted = (weight, fields) => ({ weight, arbitrary: fc.record(fields) });
const steps = fc.array(
  fc.oneof(
    weighted(10, {
      start: fc.constantFrom('192.0.2.1', '192.0.2.2'),
      process: fc.nat(2),
      password: fc.constantFrom(...Object.keys(PASSWORDS)),
      solved: fc.boolean(),
      twice: fc.boolean(),
    }),
    weighted(10, {
      finish: fc.constantFrom('wrong', 'wrong', 'wrong', 'right', 'fault'),
      which: fc.nat(9),
      twice: fc.boolean(),
    }),
    weighted(5, { advance: fc.constantFrom(SECOND, 29 * SECOND, LEASE, MINUTE, HOUR, DAY - HOUR, DAY) }),
    weighted(1, { admin: fc.constantFrom('unlock', 'unlock', 'disable'), process: fc.nat(2) }),
    weighted(3, { spray: fc.constantFrom(...Object.keys(PASSWORDS)), process: fc.nat(2) }),
    weighted(1, { unlockPasswords: fc.constant(true), process: fc.nat(2) }),
    weighted(1, { unlockSite: fc.constant(true), process: fc.nat(2) }),
  ),
  { minLength: 20, maxLength: 80 },
);

/** Three processes on one store, some of whose writes are applied twice. */
async function followModel(shared, numRuns, seed = 20_261_220) {
  const seen = new Set();
  let runs = 0;
  const property = fc.asyncProperty(policies, steps, async (policy, script: any[]) => {
    const clock = testClock();
    const links = [0, 1, 2].map(() => faultyLink(shared));
    const forCap = policy.cap && { accounts: fakeAccounts('bob'), secret: SECRET, trustedDevices: true, links: 'own' };
    const options = { ...policy, ...forCap, lockFor: LADDER, now: clock.now, namespace: `m${runs++}` };
    const processes = links.map((store) => createLockout({ ...options, store }).on('warning', () => {}));
    const model = new Model(policy);
    const site = new SiteModel(policy.perSite?.limit);
    const words = new WordModel(policy.perPassword?.limit);
    const observer = createLockout({ ...options, store: shared }).on('warning', () => {});
    const siteAsSeenBy = (lockout) => lockoutInternals(lockout).site?.status();
    // Each process hears of a sprayed word within a second.
    const shareWords = () => Promise.all(processes.map((lockout) => lockoutInternals(lockout).password?.status()));
    const started = [];
    const waiting = [];
    const admit = async (check) => {
      const earlier = check.refusedBySite ?? model.refusalOf(check);
      const refusal = earlier ?? words.refusalOf(check);
      if (!earlier && refusal) seen.add('sprayed');
      await Promise.race([check.running.promise, check.result]);
      expect(check.ran).toBe(!refusal);
      if (refusal) return expect(await check.result).toBe(refusal);
      check.at = clock.now();
      model.flying.add(check);
      started.push(check);
    };
    const finish = async (check, answer) => {
      // A process that has not heard of the site's last lock counts its next wrong answer towards that one.
      await siteAsSeenBy(processes[check.process]);
      if (answer === 'wrong') site.addWrong(check, clock.now());
      if (answer === 'wrong') words.addWrong(check, clock.now());
      check.answer.resolve(answer);
      const expected = model.finish(check, answer, clock.now());
      seen.add(expected);
      expect(await check.result).toBe(expected);
      await shareWords();
    };
    // A word has three slots at least in each process.
    const hasSlot = (word, { process }) =>
      !word || started.filter((check) => check.word === word && check.process === process).length < 3;
    let names = 0;
    const spray = async ({ spray: password, process }, word) => {
      const guess = { username: `other${names++}`, process, word };
      await siteAsSeenBy(processes[process]);
      let ran = false;
      const run = () => {
        ran = true;
      };
      await codeOf(processes[process].attempt({ username: guess.username, password, challengePassed: true }, run));
      expect(ran).toBe(!words.refusalOf(guess));
      if (ran) for (const budget of [site, words]) budget.addWrong(guess, clock.now());
      await shareWords();
    };

    for (const step of script) {
      // One at a time may wait, as the order among several in two processes is not defined.
      // On a server, one that waits may take the site's slot before or after the next step.
      // And one that waits with a word may get its turn before or after another process has counted that word.
      const word = policy.perPassword && PASSWORDS[step.password ?? step.spray];
      const mayStart = () =>
        hasSlot(word, step) && !(((policy.perSite && shared.shared) || word) && model.isFullFor(step));
      if (step.start && waiting.length === 0 && mayStart()) {
        // A login in one process ends a challenge in the others within a second.
        if (policy.challengeAfter !== undefined || policy.perSite) clock.advance(SECOND);
        site.tick(clock.now());
        const check: any = {
          username: 'bob',
          word,
          process: step.process,
          refusedBySite: site.refusalOf(step),
          ip: step.start,
          solved: step.solved,
          link: links[step.process],
          running: deferred(),
          answer: deferred(),
          ran: false,
          arrived: clock.now(),
        };
        const run = async () => {
          check.ran = true;
          check.running.resolve();
          if ((await check.answer.promise) === 'fault') throw new Error('fault');
          return (await check.answer.promise) === 'right';
        };
        if (step.twice) check.link.arm('applied twice');
        const who = { username: 'bob', ip: step.start, password: step.password, challengePassed: step.solved };
        check.result = codeOf(processes[step.process].attempt(who, run));
        waiting.push(check);
      } else if (step.finish && started.length > 0) {
        const [check] = started.splice(step.which % started.length, 1);
        if (step.twice) check.link.arm('applied twice');
        await finish(check, step.finish);
      } else if (step.advance) {
        clock.advance(step.advance);
      } else if (step.spray && policy.perPassword && hasSlot(word, step)) {
        await spray(step, word);
      } else if (step.unlockPasswords) {
        await processes[step.process].unlockPasswords();
        words.words.clear();
        await shareWords();
      } else if (step.unlockSite) {
        await processes[step.process].unlockSite();
        site.unlock();
      } else if (step.admin) {
        await processes[step.process][step.admin]('bob');
        if (step.admin === 'unlock') model.unlock();
        else model.disabled = true;
        // The other process may take a second to notice.
        if (waiting.length === 0) clock.advance(SECOND);
      }
      model.tick(clock.now());
      site.tick(clock.now());
      words.tick(clock.now());
      const [next] = waiting;
      if (next?.refusedBySite) seen.add('refused by the site');
      if (next && (next.refusedBySite || model.refusalOf(next) || !model.isFullFor(next))) await admit(waiting.pop());
      if (waiting.length > 0) {
        await turn();
        seen.add('waiting');
        expect(waiting[0].ran).toBe(false);
      }
      const { state, failures, total = 0 } = await processes[0].status('bob');
      expect(state).toBe(model.disabled ? 'disabled' : model.lockedUntil || model.capped ? 'locked' : 'open');
      expect([failures, total]).toEqual([model.failures.length, model.total]);
      if (model.capped) seen.add('capped');
      expect(await processes[0].isSprayed('summer')).toBe(words.isSprayed('summer'));
      if (!policy.perSite) continue;
      const spent = { state: 'spent', until: new Date(site.lockedUntil) };
      const expected = site.lockedUntil ? spent : { state: 'open', failures: site.failures.length };
      await expect.poll(() => siteAsSeenBy(observer), { interval: 5 }).toMatchObject(expected);
    }
    for (const check of [...started, ...waiting]) check.answer.resolve('right');
    await Promise.all([...started, ...waiting].map(({ result }) => result));
    await Promise.all([...processes, observer].map((lockout) => lockout.close()));
  });
  await fc.assert(property, { seed, numRuns });
  return seen;
}

test('processes follow the model through any interleaving', async () => {
  const seen = await followModel(memoryStore(), 200);
  expect([...seen].sort()).toEqual([
    'ACCOUNT_DISABLED',
    'BAD_CREDENTIALS',
    'CHECK_TIMEOUT',
    'RATE_LIMITED',
    'capped',
    'fault',
    'ok',
    'refused by the site',
    'sprayed',
    'waiting',
  ]);
});

test.each([...sharedBackends, ...driverBackends])('and so they do on $name', async ({ open }) => {
  const { store, close } = await open();
  onTestFinished(close);
  const seen = await followModel(store, 8, 30);
  expect(seen).toContain('capped');
  expect(seen).toContain('refused by the site');
  expect(seen).toContain('sprayed');
});
