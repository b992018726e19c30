const TICK = 50;
const FEWEST_TICKS = 8;

/** `index` is its place in the list, or -1 once it has ended. */
type Call = { due: number; tick: number; index: number; late(): Error | undefined; reject(error: Error): void };

/**
 * Deadlines for many short calls on one timer. A call expires only after the event loop has also come round several
 * times, so that a busy process does not take its own delay for a dead server.
 */
export class Deadlines {
  // Not a Set, whose outgrown tables keep finished calls alive: a login on Redis then takes a fifth more CPU.
  readonly #calls: Call[] = [];
  #ticks = 0;
  #timer: NodeJS.Timeout | undefined;

  /** Settles as `work` does, or rejects with `late()` after `ms`. While that gives no error, the wait goes on. */
  race<T>(work: PromiseLike<T>, ms: number, late: () => Error | undefined): Promise<T> {
    return new Promise((resolve, reject) => {
      const tick = this.#ticks + Math.min(FEWEST_TICKS, ms / TICK / 2);
      const call = { due: performance.now() + ms, tick, index: this.#calls.length, late, reject };
      this.#timer ??= setInterval(() => this.#tick(), TICK);
      if (this.#calls.push(call) === 1) this.#timer.ref();
      work.then(
        (value) => {
          this.#end(call);
          resolve(value);
        },
        (error) => {
          this.#end(call);
          reject(error);
        },
      );
    });
  }

  #end(call: Call): void {
    if (call.index < 0) return;
    const last = this.#calls.pop() as Call;
    if (last !== call) this.#calls[call.index] = last;
    last.index = call.index;
    call.index = -1;
    if (this.#calls.length === 0) this.#timer?.unref();
  }

  #tick(): void {
    this.#ticks++;
    const now = performance.now();
    for (const call of this.#calls.filter(({ due, tick }) => due <= now && tick <= this.#ticks)) {
      const error = call.late();
      if (!error) continue;
      this.#end(call);
      call.reject(error);
    }
    if (this.#calls.length > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
