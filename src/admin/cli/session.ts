import { userInfo } from 'node:os';
import { setTimeout } from 'node:timers/promises';
import type { Actor, Site } from '../operations/site.js';
import { loadConfig } from './config.js';
import { failure, reasonOf } from './failure.js';
import type { Terminal } from './terminal.js';

export type GlobalOptions = { config?: string; json?: boolean; progress?: boolean };

/** What a command reads or changes. `accounts` is the lockout, where the `enabled` column alone is of some use. */
export type Reach = 'lockout' | 'accounts' | 'firewall' | 'either' | 'nothing';

const IN_MEMORY = "keeps its state in memory, so this command cannot reach another process's state.";
const FIX = 'Give it a shared store (prismaStore or redisStore), or use the web console.';
const CLOSE_WITHIN = 5000;

/** One run of the command: the config, loaded when first needed, and where to print. */
export class Session {
  /** Trouble that did not stop the command, such as an audit entry that could not be written. */
  trouble: string | undefined;
  #site: Site | undefined;

  constructor(
    readonly terminal: Terminal,
    readonly options: GlobalOptions,
  ) {}

  async open(reach: Reach): Promise<Site> {
    const site = await this.while('Loading the config', loadConfig(this.options.config));
    this.#site = site;
    const onError = ({ error }: { error: unknown }): void => {
      this.trouble = reasonOf(error);
    };
    if (site.has.lockout) site.lockout.on('storeError', onError);
    if (site.has.firewall) site.firewall.on('storeError', onError);
    if (reach !== 'nothing') this.#checkReach(site, reach);
    return site;
  }

  progress(line: string): void {
    this.terminal.progress(line, this.options.progress ?? false);
  }

  /** For work that cannot say how far it has got. */
  async while<T>(doing: string, work: Promise<T>): Promise<T> {
    const started = performance.now();
    const timer = setInterval(
      () => this.progress(`${doing}: ${Math.round((performance.now() - started) / 1000)} s`),
      500,
    );
    return work.finally(() => clearInterval(timer));
  }

  /** Lets background writes finish, unless the store hangs. */
  async close(): Promise<void> {
    const site = this.#site;
    const closing = [site?.has.lockout && site.lockout.close(), site?.has.firewall && site.firewall.close()];
    await Promise.race([Promise.allSettled(closing), setTimeout(CLOSE_WITHIN)]);
  }

  #checkReach(site: Site, reach: Reach): void {
    const parts = (['lockout', 'firewall'] as const).filter((part) =>
      reach === 'either' ? site.has[part] : (part === 'firewall') === (reach === 'firewall'),
    );
    const [local, ...more] = parts.filter(
      (part) => !(part === 'lockout' ? site.engine.context.link : site.internals).shared,
    );
    if (local === undefined) return;
    if (reach === 'accounts' && site.engine.settings.accounts) {
      this.terminal.note(
        `The lockout ${IN_MEMORY} It sees and changes only the "enabled" column, and keeps no audit entry.`,
      );
    } else if (parts.length > 1 + more.length) this.terminal.note(`The ${local} ${IN_MEMORY} It is left out.`);
    else throw failure('MEMORY_STORE', `The ${local} ${IN_MEMORY} ${FIX}`);
  }
}

/** The operating system's user, unless `by` is given. */
export function actorOf({ by }: { by?: string }): Actor {
  if (by) return { by };
  const { SUDO_USER } = process.env;
  const user = systemUser();
  return { by: SUDO_USER && SUDO_USER !== user ? `${user} (sudo by ${SUDO_USER})` : user };
}

function systemUser(): string {
  try {
    return userInfo().username;
  } catch {
    // A container may run under an id that has no entry in /etc/passwd.
    return `uid ${process.getuid?.()}`;
  }
}
