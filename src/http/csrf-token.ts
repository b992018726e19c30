/** The token that the application's CSRF middleware gives through `req.csrfToken()`. Asking may start a session. */
export function csrfTokenOf(req: object): unknown {
  const { csrfToken } = req as { csrfToken?: unknown };
  return typeof csrfToken === 'function' ? csrfToken.call(req) : undefined;
}
