import { randomBytes } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import type { ServerResponse } from 'node:http';
import type { CspDirectives } from '../http/views.js';
import type { ChallengeContext, ChallengeProvider } from './provider.js';

/** What views/parts/challenge-widget.eta takes. */
interface WidgetData {
  widget: { tag: string; attributes: Record<string, string> };
  nonce: string;
  script: { src: string; module: boolean };
}

/** Puts a provider's widget on a page, and serves its script. */
export class ChallengeWidget {
  #script: Buffer | undefined;

  /** The owner answers requests for `scriptUrl` with `sendScript`. */
  constructor(
    private readonly provider: ChallengeProvider,
    private readonly scriptUrl: string,
  ) {}

  /** A new challenge, and the Content-Security-Policy that lets it run. */
  async create(context: ChallengeContext): Promise<{ data: WidgetData; policy: CspDirectives }> {
    const { script, origins } = this.provider;
    const widget = await this.provider.widget(context);
    const nonce = randomBytes(16).toString('base64');
    const outside = origins.join(' ');
    const policy = {
      'script-src': `'nonce-${nonce}' ${outside}`,
      'style-src': outside ? `'self' 'unsafe-inline' ${outside}` : `'self' 'nonce-${nonce}'`,
      'worker-src': 'blob:',
      // Turnstile's pre-clearance calls the site itself.
      ...(outside && { 'frame-src': outside, 'connect-src': `'self' ${outside}` }),
      // Browsers apply it to redirects too, and the page that follows may send its visitor on to another site.
      'form-action': false,
    } as const;
    const source = 'file' in script ? { src: this.scriptUrl, module: true } : { src: script.url, module: false };
    return { data: { widget, nonce, script: source }, policy };
  }

  async sendScript(res: ServerResponse): Promise<void> {
    const { script } = this.provider;
    if (!('file' in script)) return void res.writeHead(404, { 'Cache-Control': 'no-store' }).end();
    this.#script ??= script.load ? Buffer.from(await script.load()) : await readFile(script.file);
    res.statusCode = 200;
    res.setHeader('Content-Type', 'text/javascript; charset=utf-8');
    res.setHeader('Cache-Control', 'private, max-age=3600');
    res.end(this.#script);
  }
}
