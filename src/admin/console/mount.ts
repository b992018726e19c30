import type { IncomingMessage } from 'node:http';

/** What a framework that mounts middleware adds to the request, once it has cut the mount path from `url`. */
type MountedRequest = IncomingMessage & { baseUrl?: string; originalUrl?: string };

/** `base` begins the console's links, and `route` is the rest of the request's path, without slashes at its ends. */
export type Location = { base: string; route: string };

/** `undefined` for a request outside `basePath`. */
export function locate(req: MountedRequest, basePath: string | undefined): Location | undefined {
  const path = pathOf(req.url);
  const whole = pathOf(req.originalUrl ?? req.url);
  if (basePath !== undefined) {
    const base = basePath.replace(/\/$/, '');
    return `${whole}/`.startsWith(`${base}/`) ? { base, route: trimmed(whole.slice(base.length)) } : undefined;
  }
  const route = trimmed(path);
  if (req.baseUrl !== undefined) return { base: onThisHost(req.baseUrl), route };
  if (req.originalUrl !== undefined && whole.endsWith(route && path)) {
    return { base: onThisHost(whole.slice(0, whole.length - (route && path).length)), route };
  }
  // Nothing says what was cut off, so links are relative.
  return { base: `.${'/..'.repeat(Math.max(0, path.split('/').length - 2))}`, route };
}

/** A proxy's client sends a whole URL. */
function pathOf(url = ''): string {
  return url.replace(/^https?:\/\/[^/?#]*|[?#].*/gis, '');
}

function trimmed(path: string): string {
  return path.replace(/^\/|\/$/g, '');
}

/** A mount path with parameters holds the client's text, which must not turn a link into one to another host. */
function onThisHost(base: string): string {
  return base.replaceAll('\\', '%5C').replace(/^\/+/, '/').replace(/\/$/, '');
}
