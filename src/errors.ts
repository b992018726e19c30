/** The base of every error that this package reports. Match on the class or on `code`; wording may change. */
export class LockoutError extends Error {
  readonly code: string;
  /** The HTTP status that fits. */
  readonly status: number;
  /** The same as `status`, under the name that NestJS and Fastify read. */
  readonly statusCode: number;
  /** Whether the message is meant for the client. NestJS and Koa read it, as on errors from http-errors. */
  readonly expose: boolean;

  constructor(message: string, code: string, status: number, options?: { cause?: unknown }) {
    // A refusal is an expected answer and a flood makes millions, so only faults pay for a stack trace.
    const depth = Error.stackTraceLimit;
    const traceless = status < 500 && tracesCanBeSkipped;
    if (traceless) Error.stackTraceLimit = undefined as unknown as number;
    super(message, options);
    if (traceless) {
      Error.stackTraceLimit = depth;
      this.stack = `${this.name}: ${message}`;
    }
    this.code = code;
    this.status = status;
    this.statusCode = status;
    this.expose = status < 500;
  }

  /** An Error's message would be lost in JSON, as in `res.json(info)` or a session. The tries left are not for clients. */
  toJSON(): Record<string, unknown> {
    const { remaining: _remaining, ...fields } = this as LockoutError & { remaining?: number };
    return { ...fields, message: this.message };
  }
}

// Not so under `node --frozen-intrinsics`.
const tracesCanBeSkipped = Object.getOwnPropertyDescriptor(Error, 'stackTraceLimit')?.writable === true;

/** The answer was wrong, and there is budget left. */
export class BadCredentialsError extends LockoutError {
  /** The tries that are left. No reply shows it unless you ask for that. */
  readonly remaining?: number;

  constructor(message = 'Wrong username or password.', details: { remaining?: number } = {}) {
    super(message, 'BAD_CREDENTIALS', 401);
    if (details.remaining !== undefined) this.remaining = details.remaining;
  }
}

/** The attempt reached the limit, or came during a timed lock. */
export class RateLimitedError extends LockoutError {
  /** Whether this attempt disabled the account. */
  readonly disabled: boolean;
  /** Seconds until another attempt is worth making. Absent where waiting does not help. */
  readonly retryAfter?: number;
  /** The account has reached its `cap`: only a trusted device or an unlock link gets in. */
  readonly capped?: true;
  /** Passing a challenge would get the attempt checked. */
  readonly challenge?: true;
  /** Attackers are trying passwords like this one, so it was not checked. A trusted device or an unlock link gets in. */
  readonly confirmDevice?: true;

  constructor(
    details: {
      retryAfter?: number;
      disabled?: boolean;
      capped?: boolean;
      challenge?: boolean;
      confirmDevice?: boolean;
    } = {},
  ) {
    super(
      details.confirmDevice ? CONFIRM_DEVICE : `Too many failed attempts. ${adviceFor(details)}`,
      'RATE_LIMITED',
      429,
    );
    this.disabled = details.disabled ?? false;
    if (details.retryAfter !== undefined) this.retryAfter = details.retryAfter;
    if (details.capped) this.capped = true;
    if (details.challenge) this.challenge = true;
    if (details.confirmDevice) this.confirmDevice = true;
  }
}

const CONFIRM_DEVICE =
  'Attackers are trying passwords like the one you typed, so it was not checked. Use a device that has logged in ' +
  'before, or ask for an unlock link.';

function adviceFor({ disabled, capped, challenge }: Record<string, boolean | number | undefined>): string {
  if (disabled) return 'This account is now disabled.';
  if (capped) return 'Use a device that has logged in before, or have the account unlocked.';
  return challenge ? 'Pass the challenge to go on.' : 'Try again later.';
}

/** The account is disabled, or is not on the allowlist. */
export class AccountDisabledError extends LockoutError {
  constructor(message = 'This account is disabled.') {
    super(message, 'ACCOUNT_DISABLED', 403);
  }
}

/** The store or `accounts` could not be reached. `cause` has the reason. */
export class StoreUnavailableError extends LockoutError {
  constructor(message = 'The service is unavailable. Try again shortly.', options?: { cause?: unknown }) {
    super(message, 'STORE_UNAVAILABLE', 503, options);
  }
}

// By keys, because a minifier renames classes.
const CLASSES = { LockoutError, BadCredentialsError, RateLimitedError, AccountDisabledError, StoreUnavailableError };

for (const [name, own] of Object.entries(CLASSES)) {
  own.prototype.name = name;
  // A lockout may come from another copy of the package, such as another bundle's, and its errors with it.
  const mark = Symbol.for(`passport-lockout.${name}`);
  Object.defineProperty(own.prototype, mark, { value: true });
  Object.defineProperty(own, Symbol.hasInstance, {
    value(this: unknown, error: unknown): boolean {
      return this === own ? mark in Object(error) : Function.prototype[Symbol.hasInstance].call(this, error);
    },
  });
}

/** An argument that came from a person or a request and cannot be used. */
export function badInput(message: string): LockoutError {
  return new LockoutError(message, 'BAD_INPUT', 400);
}
