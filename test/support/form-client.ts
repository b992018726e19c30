import { solveChallenge } from 'altcha-lib';
import { deriveKey } from 'altcha-lib/algorithms/pbkdf2';

export type Page = { status: number; path: string; text: string };

const decoded = (text: string) => text.replaceAll('&quot;', '"').replaceAll('&amp;', '&');

/** What ALTCHA's widget would post for the `challenge` attribute that it was given. */
export async function answerTo(attribute: string) {
  const challenge = JSON.parse(attribute);
  return btoa(JSON.stringify({ challenge, solution: await solveChallenge({ challenge, deriveKey }) }));
}

/** A browser without a screen: it keeps cookies, follows redirects, and sends a page's form with its challenge solved. */
export function formClient(origin: string, headers: Record<string, string> = {}) {
  const cookies = new Map<string, string>();

  async function open(path: string, fields?: Record<string, string>): Promise<Page> {
    const cookie = [...cookies.values()].join('; ');
    const response = await fetch(origin + path, {
      ...(fields && { method: 'POST', body: new URLSearchParams(fields) }),
      headers: { accept: 'text/html', cookie, ...(fields && { origin }), ...headers },
      redirect: 'manual',
    });
    for (const line of response.headers.getSetCookie()) {
      if (/Max-Age=0/.test(line)) cookies.delete(line.split('=')[0]);
      else cookies.set(line.split('=')[0], line.split(';')[0]);
    }
    const [text, location] = [await response.text(), response.headers.get('location')];
    return location ? open(relativeTo(path, location)) : { status: response.status, path, text };
  }

  function relativeTo(path: string, link: string) {
    const { pathname, search } = new URL(link, origin + path);
    return pathname + search;
  }

  async function submit({ path, text }: Omit<Page, 'status'>, typed: Record<string, string> = {}) {
    const action = /<form[^>]* action="([^"]*)"/.exec(text)?.[1];
    if (action === undefined) throw new Error(`${path} has no form.`);
    const hidden = [...text.matchAll(/type="hidden" name="(\w+)" value="([^"]*)"/g)];
    const fields = Object.fromEntries(hidden.map(([, name, value]) => [name, decoded(value)]));
    const widget = /<altcha-widget challenge="([^"]*)"/.exec(text)?.[1];
    if (widget) fields.altcha = await answerTo(decoded(widget));
    return open(relativeTo(path, decoded(action)), { ...fields, ...typed });
  }

  return { open, submit };
}
