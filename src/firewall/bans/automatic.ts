import { StoreUnavailableError } from '../../errors.js';
import { MINUTE } from '../../options/duration.js';
import { RecencyMap } from '../../stores/memory/recency.js';
import type { Replica } from '../../sync/change-feed.js';
import type { StoreLink } from '../../sync/store-link.js';
import { SESSION } from '../request/facts.js';
import type { CheckedRule } from '../rules/config/read.js';
import type { FirewallEmitter } from '../types.js';
import { automaticEntry, BanRecords, banAfter, longest, merge, type RuleBan, readAutomatic, toBan } from './records.js';

const MAX_BANS = 500_000;
const MAX_UNSAVED = 100_000;

type Outcome = { ban: RuleBan; fresh: boolean };

/** The bans that rules make: a record for each client, in the store and in this process. */
export class AutomaticBans implements Replica {
  readonly records: BanRecords;
  /** May hold bans that have ended. */
  readonly byClient = new RecencyMap<RuleBan[]>();
  /** Whether any of those may be a session's. While none is, a request need not hash its own. */
  holdsSessions = false;
  /** Bans that the store has yet to confirm. They lie over whatever it says of their client. */
  readonly #unsaved = new RecencyMap<RuleBan[]>();
  readonly #saving = new Map<RuleBan, Promise<Outcome>>();
  #sweptAt = 0;

  constructor(
    private readonly link: StoreLink,
    private readonly events: FirewallEmitter,
  ) {
    this.records = new BanRecords(link, events, 'auto', 'lock', this);
    link.afterOutage(() => this.#writeBack());
  }

  count(now: number): number {
    this.holdsSessions = false;
    for (const [key, bans] of this.byClient) {
      if (longest(bans).until <= now) this.byClient.delete(key);
      else this.holdsSessions ||= key.startsWith(SESSION);
    }
    this.#sweptAt = now;
    return this.byClient.size;
  }

  /** Bans the client here at once, then settles with the store. `fresh` is for the one offence that made the ban. */
  async ban(key: string, rule: CheckedRule, at: number): Promise<Outcome> {
    const known = merge([...(this.byClient.get(key) ?? []), ...(this.#unsaved.get(key) ?? [])], at);
    const guess = banAfter(known, rule, at);
    if (known.includes(guess)) return { ban: (await this.#saving.get(guess))?.ban ?? guess, fresh: false };
    const earlier = this.#unsaved.get(key) ?? [];
    this.#unsaved.set(key, merge([...earlier, guess], at));
    this.#unsaved.trim(MAX_UNSAVED);
    this.#set(key, known);

    const saving = this.#save(key, guess, (stored) => banAfter(merge([...stored, ...earlier], at), rule, at)).catch(
      (): Outcome => ({ ban: guess, fresh: true }),
    );
    this.#saving.set(guess, saving);
    this.link.background.add(saving);
    const outcome = await saving;
    this.#saving.delete(guess);
    if (outcome.fresh) {
      this.link.totals.count('bans', at);
      this.events.emit('banned', toBan(key, outcome.ban));
    }
    return outcome;
  }

  /** Stores the bans that were made while the store was down. */
  async #writeBack(): Promise<void> {
    for (const [key, bans] of [...this.#unsaved]) {
      for (const ban of bans) {
        if (this.#saving.has(ban) || !this.#unsaved.get(key)?.includes(ban)) continue;
        await this.#save(key, ban, () => ban).catch((error) => {
          if (error instanceof StoreUnavailableError) throw error;
          // Its record is in a format that this release must not overwrite.
          this.#unsaved.delete(key);
        });
      }
    }
  }

  /** Gives the bans that the client had, ended ones included. */
  async remove(key: string): Promise<RuleBan[]> {
    const unsaved = this.#unsaved.get(key) ?? [];
    this.#unsaved.delete(key);
    return [...unsaved, ...readAutomatic(await this.records.remove(key))];
  }

  apply(key: string, value: string | undefined): void {
    this.#set(key, readAutomatic(value));
  }

  *keys(): Iterable<string> {
    for (const [key] of this.byClient) yield key;
  }

  async #save(key: string, guess: RuleBan, decide: (stored: RuleBan[]) => RuleBan): Promise<Outcome> {
    let ban = guess;
    let fresh = false;
    let value: string | undefined;
    await this.records.update(key, (found) => {
      const stored = readAutomatic(found);
      ban = decide(stored);
      const bans = merge([...stored, ban], ban.since);
      fresh = !stored.includes(ban) && bans.includes(ban);
      const entry = automaticEntry(key, bans);
      value = entry.value;
      return fresh ? entry : 'keep';
    });
    const rest = this.#unsaved.get(key)?.filter((one) => one !== guess) ?? [];
    if (rest.length > 0) this.#unsaved.set(key, rest);
    else this.#unsaved.delete(key);
    if (fresh) {
      const change = { action: 'ban', target: key, reason: `Rule ${ban.rule}`, until: ban.until, at: ban.since };
      this.records.wrote(key, value);
      this.link.background.add(this.records.announce());
      this.link.background.add(this.link.audit.record(change, true));
    } else this.apply(key, value);
    return { ban, fresh };
  }

  #set(key: string, stored: RuleBan[]): void {
    const now = this.link.now();
    const bans = merge([...stored, ...(this.#unsaved.get(key) ?? [])], now);
    if (bans.length > 0) this.byClient.set(key, bans);
    else this.byClient.delete(key);
    this.holdsSessions ||= key.startsWith(SESSION);
    if (now - this.#sweptAt >= MINUTE) this.count(now);
    if (this.byClient.size <= MAX_BANS) return;
    this.byClient.trim(MAX_BANS);
    this.events.warn(
      'FIREWALL_BANS_FULL',
      'This process holds 500,000 automatic bans, and now forgets the oldest. Shorten banFor, or lower ipv6Prefix.',
    );
  }
}
