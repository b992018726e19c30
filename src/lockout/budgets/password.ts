import { StoreUnavailableError } from '../../errors.js';
import type { Emitter } from '../../events.js';
import { checkKeys } from '../../options/check.js';
import type { Signer } from '../../options/secret.js';
import { checkNote, type Note } from '../../sync/audit-log.js';
import type { StoreLink } from '../../sync/store-link.js';
import type { ParsedAttempt } from '../attempt/parse.js';
import type { Refusal } from '../policy/reserve.js';
import type { Answer } from '../policy/settle.js';
import { type Words, wordOf } from '../policy/words.js';
import type { PasswordRules, Settings } from '../settings.js';
import { type Hashes, WordCounts } from '../state/word-counts.js';
import type { LockoutEvents } from '../types.js';
import { AttemptQueues } from './queue.js';
import { type Budget, type Denial, type Effect, isRecent, type Proof, type Slot } from './table.js';

/** `offersLinks` is of this process. One that offers none runs as `dryRun`, whatever the option says. */
export type PasswordStatus = { sprayedWords: number; dryRun: boolean; offersLinks: boolean };

/** Checks that may run beyond what a word has left, or its owners would log in one at a time. */
const SPARE_SLOTS = 2;
const MOST_WAITING = 20_000;
const HASH_BYTES = 9;

const SPRAYED: Refusal = { is: 'refused', reason: 'sprayed' };
const NO_WORD: Slot = { is: 'exempt', settle: (_answer, soFar) => soFar };

let commonPasswords: ReadonlySet<string> | undefined;

/**
 * `perPassword`: one budget for each common word, over all names. Slots are counted in each process, so that a right
 * password writes nothing. It has no `known`: a refusal from memory would skip the name's record, and whoever watches
 * the store would learn which names were typed with a sprayed word.
 */
export class PasswordBudget implements Budget {
  readonly #words: Words;
  readonly #counts: WordCounts;
  readonly #queues: AttemptQueues;
  readonly #inFlight = new Map<string, number>();
  #refreshing: Promise<void> | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly events: Emitter<LockoutEvents>,
    private readonly link: StoreLink,
    private readonly rules: PasswordRules,
    private readonly links: { readonly offered: boolean },
  ) {
    const common = loadCommonPasswords();
    this.#words = { has: (word) => common.has(word) || rules.words.has(word) };
    this.#queues = new AttemptQueues(settings, rules.limit + MOST_WAITING);
    this.#counts = new WordCounts(link, rules);
    this.#counts.onSprayed = (until, isFirstToday) => this.#report(until, isFirstToday);
  }

  /** Without links, an owner on a new browser would have no way in. */
  get dryRun(): boolean {
    return this.rules.dryRun || !this.links.offered;
  }

  /** Refuses nothing. It starts the read, which then runs beside those of the other budgets. */
  recheck(): undefined {
    this.#refresh();
  }

  reserve(attempt: ParsedAttempt): Slot | Promise<Slot | Denial | Proof> {
    return this.#refresh()?.then(() => this.#reserve(attempt)) ?? this.#reserve(attempt);
  }

  #reserve(attempt: ParsedAttempt): Slot | Promise<Slot | Denial | Proof> {
    if (attempt.password === undefined) this.#warnOfNoPassword();
    const hashes = this.#hashesOf(attempt.password);
    if (!hashes) return NO_WORD;
    const [key] = hashes;
    return this.#queues.reserve(key, attempt.arrivedAt, () => {
      const left = this.#counts.left(hashes, this.settings.now());
      const inFlight = this.#inFlight.get(key) ?? 0;
      if (!this.dryRun && left === 0) return SPRAYED;
      if (!this.dryRun && inFlight >= left + SPARE_SLOTS) return 'wait';
      this.#inFlight.set(key, inFlight + 1);
      return { is: 'reserved', settle: (answer, soFar) => this.#settle(attempt, hashes, answer, soFar) };
    });
  }

  async isSprayed(password: unknown): Promise<boolean> {
    await this.#refresh();
    const hashes = this.#hashesOf(password);
    return hashes !== undefined && this.#counts.left(hashes, this.settings.now()) === 0;
  }

  /** The number of sprayed words, by what this process knows. */
  sprayedWords(): number {
    return this.#counts.sprayed.size(this.settings.now());
  }

  async status(): Promise<PasswordStatus> {
    await this.#counts.sprayed.sync();
    return { sprayedWords: this.sprayedWords(), dryRun: this.rules.dryRun, offersLinks: this.links.offered };
  }

  async unlock(options: Note): Promise<void> {
    checkKeys('unlockPasswords', options, ['by', 'reason']);
    const note = checkNote(options);
    await this.#counts.sprayed.clear();
    await this.link.audit.record({ action: 'unlock-passwords', target: 'passwords', ...note });
  }

  /** Asks the store if it is time to, whatever the password. Under `'fallback'` an outage leaves what is known. */
  #refresh(): Promise<void> | undefined {
    const { sprayed } = this.#counts;
    if (this.#refreshing || isRecent(sprayed.syncedAt, this.settings.now())) return this.#refreshing;
    const sync = async (): Promise<void> => {
      try {
        await sprayed.sync();
      } catch (error) {
        if (error instanceof StoreUnavailableError && this.settings.onStoreError === 'fallback') return;
        sprayed.syncedAt = -Infinity;
        throw error;
      } finally {
        this.#refreshing = undefined;
      }
    };
    this.#refreshing = sync();
    this.link.background.add(this.#refreshing);
    return this.#refreshing;
  }

  #hashesOf(password: unknown): Hashes | undefined {
    const word = wordOf(password, this.#words);
    return word === undefined
      ? undefined
      : (this.#signer.signWithEach(['word', word], HASH_BYTES) as unknown as Hashes);
  }

  /** There is one, since `cap` needs `trustedDevices`. */
  get #signer(): Signer {
    return this.settings.signer as Signer;
  }

  #settle({ name }: ParsedAttempt, hashes: Hashes, answer: Answer, soFar: Effect): Effect {
    const [key] = hashes;
    const inFlight = (this.#inFlight.get(key) ?? 0) - 1;
    if (inFlight > 0) this.#inFlight.set(key, inFlight);
    else this.#inFlight.delete(key);
    if (answer.is !== 'wrong') return soFar;
    const saving = this.#counts.add(hashes, this.#signer.sign(['tried', key, name], HASH_BYTES), this.settings.now());
    return saving ? { ...soFar, saving: this.link.background.add(saving) } : soFar;
  }

  /** The audit log gets one entry a day, dated midnight. A time would point to the name that failed just then. */
  #report(until: number, isFirstToday: boolean): Promise<void> | undefined {
    const { dryRun } = this;
    this.events.emit('sprayed', { until: new Date(until), ...(dryRun && { dryRun }) });
    if (!isFirstToday) return undefined;
    const reason = `One or more common passwords became sprayed on this day.${dryRun ? ' A dry run: nobody was refused.' : ''}`;
    return this.link.audit.record({ action: 'lock-passwords', target: 'passwords', reason, dayOnly: true }, true);
  }

  #warnOfNoPassword(): void {
    this.events.warn(
      'NO_PASSWORD',
      'An attempt came without "password", so "perPassword" does not apply to it. Pass it: ' +
        'attempt({ username, password }, check).',
    );
  }
}

/** Required here, so that only a lockout with `perPassword` pays for the list. */
function loadCommonPasswords(): ReadonlySet<string> {
  const { dictionary } = require('@zxcvbn-ts/language-common') as typeof import('@zxcvbn-ts/language-common');
  commonPasswords ??= new Set(dictionary['passwords-common']);
  return commonPasswords;
}
