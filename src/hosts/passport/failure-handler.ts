import type { IncomingMessage, ServerResponse } from 'node:http';
import type { ErrorRequestHandler, Request } from 'express';
import { LockoutError } from '../../errors.js';
import { checkKeys } from '../../options/check.js';
import { checkFailureOptions, errorOf, FAILURE_OPTIONS, failureReply } from '../../web/failure.js';
import type { Login } from '../../web/login.js';
import { NodeExchange } from '../node/exchange.js';

type Target = string | ((req: Request, error: LockoutError) => string);

export interface FailureHandlerOptions {
  /** For a wrong password, and for missing credentials. Default: `/login-failure`. */
  loginFailureUrl?: Target;
  /** Default: `/login-disabled`. */
  loginDisabledUrl?: Target;
  /** For the attempt that reaches the limit, and those during a lock, a cap or a challenge. Default: `/login-rate-limited`. */
  loginRateLimitedUrl?: Target;
}

/** With `json: true`, every failed login is answered in JSON, whatever the client prefers. */
type WithJson<Options> = Options & { json?: boolean };

/**
 * Express error middleware, to follow `passport.authenticate` with `failWithError: true`. It sends each kind of
 * failed login to its own page, or answers a client that prefers JSON with an RFC 9457 body. Other errors pass on.
 */
export function failureHandler(options?: WithJson<FailureHandlerOptions>): ErrorRequestHandler;
/** The same without Express: `failureHandler<IncomingMessage>()` takes the request and response of `node:http`. */
export function failureHandler<Req extends IncomingMessage>(
  options?: WithJson<{
    [Option in keyof FailureHandlerOptions]?: string | ((req: Req, error: LockoutError) => string);
  }>,
): (error: unknown, req: Req, res: ServerResponse, next: (error?: unknown) => void) => void;
export function failureHandler(options: FailureHandlerOptions = {}) {
  checkKeys('failureHandler', options, FAILURE_OPTIONS);
  const settings = checkFailureOptions('failureHandler', options);

  return (thrown: unknown, req: Request, res: ServerResponse, next: (error?: unknown) => void) => {
    const exchange = new NodeExchange<Login>(req, res);
    const error = failedLogin(thrown, exchange.login);
    if (!error || res.headersSent) return next(thrown);
    if (!exchange.login) exchange.outcome.fail();
    const reply = failureReply(exchange, error, settings);
    if (!(reply instanceof Promise)) return exchange.send(reply);
    // Koa would answer 404 as soon as this returns. koa-passport's request leads to its context.
    const { ctx } = (exchange.login?.exchange.req ?? {}) as { ctx?: { respond?: boolean } };
    if (ctx) ctx.respond = false;
    reply.then((made) => exchange.send(made)).catch(next);
  };
}

/** The failed login that `thrown` stands for, if it does. A 5xx is a fault, and never passes for one. */
function failedLogin(thrown: unknown, login: Login | undefined): LockoutError | undefined {
  if (thrown instanceof LockoutError) return thrown.status < 500 ? thrown : undefined;
  // Passport's `failWithError` drops the reason.
  return login && isPassportFailure(thrown) ? errorOf(login.outcome) : undefined;
}

/** Passport builds its error with `arguments.callee`, which throws once it is bundled into an ES module. */
function isPassportFailure(thrown: unknown): boolean {
  if (thrown instanceof TypeError) return thrown.message.includes("'callee'");
  return (thrown as Error | undefined)?.name === 'AuthenticationError';
}
