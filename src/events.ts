import { show, suggest } from './options/check.js';

/** A mistake in the set-up, or a limit that was reached. Each `code` is explained in docs/reference/warnings.md. */
export type Warning = { code: string; message: string };

/** Events carry one plain object. A listener that throws or rejects breaks nothing: it is reported as a warning. */
export interface Listenable<Events> {
  on<Name extends keyof Events>(name: Name, listener: (event: Events[Name]) => unknown): this;
  once<Name extends keyof Events>(name: Name, listener: (event: Events[Name]) => unknown): this;
  off<Name extends keyof Events>(name: Name, listener: (event: Events[Name]) => unknown): this;
}

type Subscription = { listener: (event: never) => unknown; once: boolean };

/** Node's EventEmitter would let one listener's exception skip the others and fail the login. */
export class Emitter<Events extends { warning: Warning }> implements Listenable<Events> {
  readonly #subscriptions = new Map<keyof Events, readonly Subscription[]>();
  readonly #warned = new Set<string>();

  /** `names` are those of all the events, to warn of a misspelt one. */
  constructor(private readonly names: readonly (keyof Events & string)[]) {}

  on<Name extends keyof Events>(name: Name, listener: (event: Events[Name]) => unknown): this {
    return this.#add(name, { listener, once: false });
  }

  once<Name extends keyof Events>(name: Name, listener: (event: Events[Name]) => unknown): this {
    return this.#add(name, { listener, once: true });
  }

  off<Name extends keyof Events>(name: Name, listener: (event: Events[Name]) => unknown): this {
    const rest = this.#subscriptions.get(name)?.filter((one) => one.listener !== listener) ?? [];
    if (rest.length > 0) this.#subscriptions.set(name, rest);
    else this.#subscriptions.delete(name);
    return this;
  }

  /** Lets a hot path skip building an event that nobody hears. */
  hears(name: keyof Events): boolean {
    return this.#subscriptions.has(name);
  }

  /** Gives whether anybody listens. */
  emit<Name extends keyof Events>(name: Name, event: Events[Name]): boolean {
    const subscriptions = this.#subscriptions.get(name) ?? [];
    for (const { listener, once } of subscriptions) {
      const call = listener as (event: Events[Name]) => unknown;
      if (once) this.off(name, call);
      try {
        const result = call(event);
        if (result instanceof Promise) result.catch((error) => this.#listenerFailed(name, error));
      } catch (error) {
        this.#listenerFailed(name, error);
      }
    }
    return subscriptions.length > 0;
  }

  /** Warns once for each code: to the `warning` listeners, or through `process.emitWarning` if there are none. */
  warn(code: string, message: string): void {
    if (this.#warned.has(code)) return;
    this.#warned.add(code);
    this.warnAgain(code, message);
  }

  hasWarned(code: string): boolean {
    return this.#warned.has(code);
  }

  /** As `warn`, for something that is news each time. */
  warnAgain(code: string, message: string): void {
    if (this.emit('warning', { code, message })) return;
    process.emitWarning(message, { type: 'PassportLockoutWarning', code });
  }

  #add(name: keyof Events, subscription: Subscription): this {
    if (typeof subscription.listener !== 'function') throw new TypeError('A listener must be a function.');
    if (!this.names.includes(name as keyof Events & string)) {
      const message = `There is no event named ${show(name)}. ${suggest(String(name), this.names)}`;
      // Later, so that the caller can add a listener for warnings first.
      queueMicrotask(() => this.warnAgain('UNKNOWN_EVENT', message));
    }
    this.#subscriptions.set(name, [...(this.#subscriptions.get(name) ?? []), subscription]);
    return this;
  }

  #listenerFailed(name: keyof Events, error: unknown): void {
    const cause = JSON.stringify(error instanceof Error ? error.message : typeof error);
    this.warn('LISTENER_FAILED', `A listener for "${String(name)}" threw ${cause}. It was skipped.`);
  }
}
