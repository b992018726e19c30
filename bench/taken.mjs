// A year of spraying a site, on the real limiters with an injected clock. It is seeded, so each run gives the same
// figures. ACCOUNTS and SEED change the site, and CHART names a file to draw.
import { writeFileSync } from 'node:fs';
import { createLockout, publicSite } from 'passport-lockout';
import { RateLimiterMemory } from 'rate-limiter-flexible';
import { barChart } from './lib/chart.mjs';
import { LIMIT, PEER } from './lib/logins.mjs';
import { address, shown, table } from './lib/measure.mjs';
import { drawRank, hasWord, mistake, ranking, seeded, shareOf } from './lib/site.mjs';

const ACCOUNTS = Number(process.env.ACCOUNTS ?? 20_000);
const SEED = Number(process.env.SEED ?? 1);
const STEP = 5 * 60_000;
const DAY = 86_400_000;
const YEAR = 365 * DAY;

const LOGIN_EVERY = 14 * DAY;
const NEW_BROWSER = 0.1;
const MISTAKE = 0.1;
const GUESSES_A_SECOND = 100;
/** Against a cap he needs few guesses, and spreads them over this long, so as to trip no lock. */
const CAMPAIGN = 60 * DAY;
/** The most checks that a burst gets for one word, in one process. */
const BURST = publicSite.perPassword.limit + 2;
/** Where nothing caps them, guesses run to a billion. Accounts are then independent, so this many stand for all. */
const SAMPLE = 20;

let now = 0;
// The peer takes no clock.
Date.now = () => now;
Error.stackTraceLimit = 0;

// A door's `attempt` gives 'in', 'wrong', or the refusal.
function ours(policy) {
  const find = async (username) => ({ id: username, username });
  const forCap = policy.cap && { accounts: { find, findById: find }, secret: 'for the simulation', links: 'own' };
  const lockout = createLockout({ ...policy, ...forCap, now: Date.now }).on('warning', () => {});
  return {
    lockout: policy.cap && lockout,
    attempt: (who, check) =>
      lockout.attempt(who, check).then(
        () => 'in',
        (error) => {
          if (error.code !== 'BAD_CREDENTIALS' && error.code !== 'RATE_LIMITED') throw error;
          return error.code === 'RATE_LIMITED' ? error : 'wrong';
        },
      ),
  };
}

function peer() {
  const [byName, byAddress] = [new RateLimiterMemory(PEER), new RateLimiterMemory({ points: 100, duration: 3600 })];
  const refusal = ({ msBeforeNext }) => ({ retryAfter: msBeforeNext / 1000 });
  return {
    async attempt({ username, ip }, check) {
      const [name, client] = [await byName.get(username), await byAddress.get(ip)];
      if (name?.consumedPoints > LIMIT && name.msBeforeNext > 0) return refusal(name);
      if (client?.consumedPoints > 100 && client.msBeforeNext > 0) return refusal(client);
      if (check()) return byName.delete(username).then(() => 'in');
      return Promise.all([byName.consume(username), byAddress.consume(ip)]).then(() => 'wrong', refusal);
    },
  };
}

function newSite(someWordless) {
  const random = seeded(SEED);
  const passwordOf = ranking(random, someWordless);
  const people = Array.from({ length: ACCOUNTS }, (_, index) => {
    const rank = drawRank(random);
    const [password, otherPassword] = [passwordOf(rank), passwordOf(drawRank(random))];
    return { username: `user${index}`, ip: address(index, 11), rank, password, otherPassword, tried: 0 };
  });
  // A handful of accounts is mostly luck, so the chances of the guesses that were checked are summed as well.
  return { random, passwordOf, people, expected: 0 };
}

/** One visit by an owner, who solves challenges, uses links and tries until she is in or told to wait. */
async function visit({ attempt, lockout }, person, random, counts) {
  const { username, ip, password } = person;
  const met = new Set();
  const challengePassed = () => met.add('challenge') && true;
  if (random() < NEW_BROWSER) person.device = undefined;
  for (let result; result !== 'in'; ) {
    const typed = random() < MISTAKE ? mistake(random, person) : password;
    const who = { username, ip, password: typed, deviceToken: person.device?.token, challengePassed };
    result = await attempt(who, () => typed === password);
    if (typeof result === 'string') continue;
    const link = lockout && (await lockout.createUnlockToken(username, { ip }));
    met.add(link ? 'link' : 'shut out');
    if (!link) break;
    person.device = { token: (await lockout.redeemUnlockToken(link)).deviceToken, at: now };
  }
  // A real login renews its cookie each time. This is as good, and quicker.
  if (!met.has('shut out') && !(person.device?.at > now - 90 * DAY)) await trust(lockout, person);
  for (const what of [...met, 'logins']) counts[what]++;
  if (met.has('link') || met.has('shut out')) person.troubled = true;
}

async function trust(lockout, person) {
  if (lockout) person.device = { token: await lockout.issueDeviceToken(person.username), at: now };
}

let guesses = 0;
/** He solves every challenge, and has addresses to spare. */
function guess(door, person, password, onCheck) {
  const who = { username: person.username, password, ip: address(guesses++ % 50_000), challengePassed: true };
  return door.attempt(who, onCheck);
}

/** Against a cap. He goes down the true ranking, and tries each password wherever it still gets checked. */
async function* rankByRank(door, site, knowsWords) {
  const { people, passwordOf } = site;
  let [open, next] = [people, 0];
  const tryOn = async (person, password, chance) => {
    const result = await guess(door, person, password, () => {
      site.expected += chance / (1 - person.tried);
      person.tried += chance;
      return password === person.password;
    });
    if (result === 'in') person.taken = true;
    if (result.capped) person.capped = true;
    return result;
  };
  const isOpen = ({ taken, capped }) => !taken && !capped;
  for (let rank = 1; open.length > 0; rank++) {
    const [password, chance] = [passwordOf(rank), shareOf(rank) - shareOf(rank - 1)];
    if (knowsWords && hasWord(password) && open.length >= BURST) {
      for (let sprayed = false; !sprayed; ) {
        const names = Array.from({ length: BURST }, () => open[next++ % open.length]);
        const results = await Promise.all(names.map((person) => tryOn(person, password, chance)));
        if (!names.every(isOpen)) open = open.filter(isOpen);
        sprayed = open.length < BURST || (await door.lockout.isSprayed(password));
        yield results.length;
      }
    } else {
      for (const person of open) yield tryOn(person, password, chance).then(() => 1);
      open = open.filter(isOpen);
    }
  }
}

/** Gives what happened in a year. `attack` is called every five minutes. */
async function year(door, { people, random }, attack) {
  const counts = { logins: 0, link: 0, challenge: 0, 'shut out': 0 };
  const start = now;
  for (const person of people) await trust(door.lockout, person);
  const logins = (people.length * STEP) / LOGIN_EVERY;
  for (; now < start + YEAR; now += STEP) {
    await attack?.();
    now += STEP / 2;
    for (let left = logins - random(); left > 0; left--) {
      await visit(door, people[Math.floor(random() * people.length)], random, counts);
    }
    now -= STEP / 2;
  }
  await door.lockout?.close();
  return { ...counts, troubled: people.filter(({ troubled }) => troubled).length / people.length };
}

async function withCap(policy, { someWordless = false, quiet = false } = {}) {
  now = Date.UTC(2030, 0, 1);
  const [site, door] = [newSite(someWordless), ours(policy)];
  const sprayer = rankByRank(door, site, Boolean(policy.perPassword));
  let due = 0;
  const attack = async () => {
    due += (80 * ACCOUNTS * STEP) / CAMPAIGN;
    while (due > 0) due -= (await sprayer.next()).value ?? Infinity;
  };
  const result = await year(door, site, quiet ? undefined : attack);
  return quiet
    ? result
    : { ...result, taken: site.people.filter(({ taken }) => taken).length, expected: site.expected };
}

/** He guesses until he is refused, and comes back when the wait is over. An account falls if he reaches its rank. */
async function withoutCap(open) {
  now = Date.UTC(2030, 0, 1);
  const [site, door] = [newSite(false), open?.()];
  const upTo = (reached) => ({
    taken: site.people.filter(({ rank }) => rank <= reached).length,
    expected: ACCOUNTS * shareOf(reached),
  });
  const most = (GUESSES_A_SECOND * YEAR) / 1000 / 20_000;
  if (!door) return { logins: 1, link: 0, challenge: 0, 'shut out': 0, troubled: 0, ...upTo(most) };
  const people = site.people.slice(0, SAMPLE);
  let checks = 0;
  const result = await year(door, { ...site, people }, async () => {
    for (const person of people) {
      while (!(person.backAt > now)) {
        const { retryAfter } = await guess(door, person, 'wrong', () => ++checks < 0);
        if (retryAfter) person.backAt = now + retryAfter * 1000;
      }
    }
  });
  return { ...result, ...upTo(Math.min(most, checks / SAMPLE)) };
}

const RUNS = {
  'No limit': () => withoutCap(),
  'rate-limiter-flexible': () => withoutCap(peer),
  'Our defaults': () => withoutCap(() => ours({})),
  'The cap': () => withCap({ ...publicSite, perPassword: false }),
  'publicSite, a tenth have no word': () => withCap(publicSite, { someWordless: true }),
  publicSite: () => withCap(publicSite),
  'publicSite, no attack': () => withCap(publicSite, { quiet: true }),
};

const percent = (share) => `${(100 * share).toFixed(2)}%`;
const rows = [];
const bars = [];
for (const [name, run] of Object.entries(RUNS)) {
  const { taken, expected, logins, troubled, ...met } = await run();
  const shares = [met.challenge, met.link, met['shut out']].map((count) => percent(count / logins));
  rows.push([
    name,
    ...[taken, expected].map((count) => (count === undefined ? '' : shown(count))),
    ...shares,
    percent(troubled),
  ]);
  if (taken !== undefined) bars.push([name, Math.round(expected)]);
}
const title = `Accounts taken in a year, of ${shown(ACCOUNTS)}`;
table(title, [
  ['', 'taken', 'on average', 'logins: a challenge', 'a link', 'shut out', 'owners: a link or shut out'],
  ...rows,
]);
if (process.env.CHART) writeFileSync(process.env.CHART, barChart(`${title}, on average`, bars));
