import { randomBytes } from 'node:crypto';
import { RecencyMap } from '../../stores/memory/recency.js';
import { AttemptQueues } from '../budgets/queue.js';
import {
  type Budget,
  type Denial,
  type Held,
  isRecent,
  type Meanwhile,
  MOST_CACHED,
  type Plan,
  type Proof,
  reserveAll,
  STALE,
  UNTRUSTED,
} from '../budgets/table.js';
import { digest } from '../names.js';
import { type Refusal, wantsChallenge } from '../policy/reserve.js';
import type { Settings } from '../settings.js';
import { passesChallenge } from './check.js';
import { type AttemptKind, type ParsedAttempt, secretsOf } from './parse.js';

const MOST_LOOKUPS_A_SECOND = 20;

const noProof = (): undefined => undefined;

/** Decides whether an attempt gets its check: as a trusted device if it can, and else as a stranger. */
export class Admission {
  readonly #sameName: AttemptQueues;
  readonly #lookups = new LookupThrottle();

  constructor(
    private readonly settings: Settings,
    private readonly plans: Record<AttemptKind, Plan>,
    private readonly proofs: ProvenLogins,
  ) {
    this.#sameName = new AttemptQueues(settings, settings.rules.limit);
  }

  /** The refusal, if memory has it and no challenge might end it. */
  refusalFromMemory(attempt: ParsedAttempt): Refusal | undefined {
    const refusal = this.#known(attempt, attempt.arrivedAt);
    return refusal && typeof attempt.challenge === 'function' && wantsChallenge(refusal) ? undefined : refusal;
  }

  /** Takes a slot in each budget. `needsSlots`: even if an attempt like it has proved right. */
  async admit(attempt: ParsedAttempt, needsSlots = false): Promise<Held | Proof | Refusal> {
    const { proofs } = this;
    const number = proofs.enter();
    const proof = needsSlots || attempt.kind === 'unlimited' ? noProof : () => proofs.find(attempt, number);
    let result: Held | Proof | Refusal;
    try {
      result = await this.#reserve(attempt, proof);
    } finally {
      proofs.leave();
    }
    if (result.is !== 'refused' || !wantsChallenge(result) || typeof attempt.challenge !== 'function') return result;
    // Outside every queue, so that a slow answer holds nobody up.
    if (!(await passesChallenge(attempt.challenge, this.settings))) return result;
    return this.#reserve({ ...attempt, challengePassed: true }, noProof);
  }

  #known(attempt: ParsedAttempt, now: number): Refusal | undefined {
    for (const budget of this.plans[attempt.kind].refusing) {
      const known = budget.known?.(attempt, now);
      if (known === undefined) continue;
      if (known.is === 'refused') return known;
      return known === STALE ? undefined : this.#known(asStranger(attempt), now);
    }
    return undefined;
  }

  async #reserve(attempt: ParsedAttempt, proof: Meanwhile['proof']): Promise<Held | Proof | Refusal> {
    const { refusing, reserving } = this.plans[attempt.kind];
    const mayTry = attempt.kind !== 'device' || attempt.hasOwnToken || (await this.#mayLookUpAlias(attempt));
    const refusal = mayTry ? await firstRefusal(refusing, attempt) : UNTRUSTED;
    const result = refusal ?? (await this.#takeSlots(reserving, attempt, proof));
    return result.is === 'untrusted' ? this.#reserve(asStranger(attempt), proof) : result;
  }

  #takeSlots(
    all: readonly Budget[],
    attempt: ParsedAttempt,
    proof: Meanwhile['proof'],
  ): Promise<Held | Proof | Denial> {
    const budgets = all.filter((budget) => applies(budget, attempt));
    const meanwhile = { refusal: () => this.#known(attempt, this.settings.now()), proof };
    const reserve = () => reserveAll(budgets, (budget) => budget.reserve(attempt, meanwhile));
    if (!budgets.some(({ spansNames }) => spansNames)) return reserve();
    // Of the attempts on one name, only one holds slots that other names need while it waits for its own.
    return this.#sameName.inTurn(`${attempt.scope}\0${attempt.name}`, attempt.arrivedAt, reserve);
  }

  /**
   * A token that was issued under another name may be for an alias of this one, which only a lookup can tell. Where
   * strangers are refused whatever their name, and so get no lookups, such tokens get only a few.
   */
  async #mayLookUpAlias(attempt: ParsedAttempt): Promise<boolean> {
    const overAllNames = this.plans.stranger.refusing.filter(({ spansNames }) => spansNames);
    if (!(await firstRefusal(overAllNames, asStranger(attempt)))) return true;
    return this.#lookups.allows(attempt.tokens[0]?.id ?? '', this.settings.now());
  }
}

function asStranger(attempt: ParsedAttempt): ParsedAttempt {
  return { ...attempt, kind: 'stranger' };
}

function applies(budget: Budget, attempt: ParsedAttempt): boolean {
  return budget.appliesTo?.(attempt) ?? true;
}

async function firstRefusal(budgets: readonly Budget[], attempt: ParsedAttempt): Promise<Denial | undefined> {
  for (const budget of budgets) {
    const rechecking = applies(budget, attempt) && budget.recheck?.(attempt);
    const refusal = rechecking && (await rechecking);
    if (refusal) return refusal;
  }
  return undefined;
}

/** One lookup a second for each device, and few in all. */
class LookupThrottle {
  readonly #lastAt = new RecencyMap<number>();
  #second = { start: -Infinity, lookups: 0 };

  allows(device: string, now: number): boolean {
    if (!isRecent(this.#second.start, now)) this.#second = { start: now, lookups: 0 };
    const isTooSoon = isRecent(this.#lastAt.get(device) ?? -Infinity, now);
    if (isTooSoon || this.#second.lookups >= MOST_LOOKUPS_A_SECOND) return false;
    this.#second.lookups++;
    this.#lastAt.set(device, now);
    this.#lastAt.trim(MOST_CACHED);
    return true;
  }
}

/** A login that was right while attempts up to number `lastWaiting` were waiting for slots. */
type Proven = Proof & { readonly lastWaiting: number };

const MOST = 1000;

/**
 * Lets attempts that are waiting do without a slot, once one that is the same in every way has proved right. They
 * cannot be a guess that is new, and a client that sends its password with each request would else go one at a time.
 */
export class ProvenLogins {
  #proofs = new RecencyMap<Proven>();
  readonly #salt = randomBytes(16).toString('base64');
  #arrivals = 0;
  #waiting = 0;
  #lastWaiting = 0;

  /** Gives the attempt's number. Call `leave` when it waits no longer. */
  enter(): number {
    this.#waiting++;
    return ++this.#arrivals;
  }

  leave(): void {
    // The fingerprints are hashes of right passwords, so they go as soon as nobody can use them.
    if (--this.#waiting === 0 && this.#proofs.size > 0) this.#proofs = new RecencyMap();
  }

  find(attempt: ParsedAttempt, number: number): Proof | undefined {
    const proof = number <= this.#lastWaiting ? this.#proofs.get(this.#fingerprint(attempt) ?? '') : undefined;
    return proof && number <= proof.lastWaiting ? proof : undefined;
  }

  add(attempt: ParsedAttempt, proof: Omit<Proof, 'is'>): void {
    const fingerprint = this.#waiting > 0 && this.#fingerprint(attempt);
    if (!fingerprint) return;
    this.#lastWaiting = this.#arrivals;
    this.#proofs.set(fingerprint, { is: 'proven', ...proof, lastWaiting: this.#arrivals });
    this.#proofs.trim(MOST);
  }

  revoke(attempt: ParsedAttempt): void {
    this.#proofs.delete(this.#fingerprint(attempt) ?? '');
  }

  #fingerprint(attempt: ParsedAttempt): string | undefined {
    const secrets = secretsOf(attempt);
    const { typed, scope, ip, tokens } = attempt;
    return secrets && digest(JSON.stringify([this.#salt, typed, scope, ip, tokens.map(({ id }) => id), secrets]));
  }
}
