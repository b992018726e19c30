type PassportRequest = { _userProperty?: string; _passport?: { instance?: { _userProperty?: string } } };

/** Where Passport keeps the user on this request. Before 0.5, only its instance knew. */
export function userPropertyOf(req: object): string {
  const { _userProperty, _passport } = req as PassportRequest;
  return _userProperty ?? _passport?.instance?._userProperty ?? 'user';
}

export function userOf(req: object): Express.User | undefined {
  return (req as Record<string, Express.User | undefined>)[userPropertyOf(req)];
}
