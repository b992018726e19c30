import { setTimeout } from 'node:timers/promises';
import type { Services } from '../operations/services.js';
import { reasonOf } from '../operations/text.js';
import { loadConfig, loadEnvFiles } from './config.js';
import type { Terminal } from './terminal.js';
import { commandError } from './terminal.js';

type GlobalFlags = { config?: string; envFile?: string[]; json?: boolean; progress?: boolean };

/** What a command reads or changes. `accounts` is the lockout, where the `enabled` column alone is of some use. */
type RequiredState = 'lockout' | 'accounts' | 'firewall' | 'either' | 'nothing';

const IN_MEMORY = "keeps its state in memory, so this command cannot reach another process's state.";
const FIX = 'Give it a shared store (Redis, SQL or Prisma), or use the web console.';
const CLOSE_WITHIN = 5000;

/** What one run of the command works with: the config, loaded when first needed, and where to print. */
export class CommandContext {
  /** A failed call that did not stop the command, such as an audit entry that could not be written. */
  storeError: string | undefined;
  #parts: { close(): Promise<void> }[] = [];

  constructor(
    readonly terminal: Terminal,
    readonly options: GlobalFlags,
  ) {}

  async open(required: RequiredState): Promise<Services> {
    loadEnvFiles(this.options.envFile ?? []);
    const services = await this.withProgress('Loading the config', loadConfig(this.options.config));
    const onError = ({ error }: { error: unknown }): void => {
      this.storeError = reasonOf(error);
    };
    if (services.has.lockout) this.#parts.push(services.lockout.on('storeError', onError));
    if (services.has.firewall) this.#parts.push(services.firewall.on('storeError', onError));
    if (required !== 'nothing') this.#checkShared(services, required);
    return services;
  }

  progress(line: string): void {
    this.terminal.progress(line, this.options.progress ?? false);
  }

  /** For work that cannot say how far it has got. */
  async withProgress<T>(doing: string, work: Promise<T>): Promise<T> {
    const started = performance.now();
    const seconds = (): number => Math.round((performance.now() - started) / 1000);
    const timer = setInterval(() => this.progress(`${doing}: ${seconds()} s`), 500);
    return work.finally(() => clearInterval(timer));
  }

  /** Lets background writes finish, unless the store hangs. */
  async close(): Promise<void> {
    const closing = this.#parts.map((part) => part.close());
    await Promise.race([Promise.allSettled(closing), setTimeout(CLOSE_WITHIN)]);
  }

  #checkShared(services: Services, required: RequiredState): void {
    const wanted = { lockout: required !== 'firewall', firewall: required === 'firewall' };
    const parts = (['lockout', 'firewall'] as const).filter(
      (part) => (required === 'either' ? services.has : wanted)[part],
    );
    const shared = parts.filter(
      (part) => (part === 'lockout' ? services.lockoutAdmin.settings.store : services.firewallInternals).shared,
    );
    const local = parts.find((part) => !shared.includes(part));
    if (local === undefined) return;
    const problem = `The ${local} ${IN_MEMORY}`;
    if (required === 'accounts' && services.lockoutAdmin.hasColumn) {
      this.terminal.note(`${problem} It sees and changes only the "enabled" column, and keeps no audit entry.`);
    } else if (shared.length > 0) this.terminal.note(`${problem} It is left out.`);
    else throw commandError('MEMORY_STORE', `${problem} ${FIX}`);
  }
}
