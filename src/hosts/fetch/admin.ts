import type { Firewall } from '../../firewall/types.js';
import type { Lockout } from '../../lockout/types.js';
import { type FetchContext, FetchExchange } from './exchange.js';

type AdminName = string | false | 0 | null | undefined;

export interface FetchAdminOptions {
  /** May be left out where there is only a firewall. */
  lockout?: Lockout;
  firewall?: Firewall;
  /** The path to serve the console at. Default: `/admin`. */
  basePath?: string;
  /** Where someone who is refused can log in. Default: `login` at the site's root. */
  loginUrl?: string;
  /** Runs before every request. Gives the administrator's name, for the audit log, or a falsy value to refuse. */
  authorize(request: Request): AdminName | Promise<AdminName>;
}

/** Gives `undefined` for a request outside `basePath`. Rejects with an error of `authorize`. */
export type FetchAdmin = (request: Request, context?: FetchContext) => Promise<Response | undefined>;

/**
 * The web console and, under `api/`, its JSON API.
 *
 * @example const admin = fetchAdmin({ lockout, authorize: (request) => administratorName(request) });
 */
export function fetchAdmin(options: FetchAdminOptions): FetchAdmin {
  // Only now, so that a login does not load the console.
  const { AdminConsole } =
    require('../../../dist/web/console/console.js') as typeof import('../../web/console/console.js');
  const admin = new AdminConsole('fetchAdmin', options, '/admin');
  return async (request, context) => {
    const exchange = new FetchExchange(request, context ?? {}, { basePath: '', https: false });
    const reply = await admin.serve(exchange, () => ({ user: undefined, client: exchange.address ?? '' }));
    return reply && exchange.responseOf(reply);
  };
}
