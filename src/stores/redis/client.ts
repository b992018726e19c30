import { createHash, randomBytes } from 'node:crypto';
import { promisify } from 'node:util';
import { badOption } from '../../options/check.js';

interface NodeRedis {
  evalSha(sha: string, options: { keys: string[]; arguments: string[] }): Promise<unknown>;
  eval(source: string, options: { keys: string[]; arguments: string[] }): Promise<unknown>;
}

interface IoRedis {
  evalsha(sha: string, keyCount: number, ...keysAndArguments: string[]): Promise<unknown>;
  eval(source: string, keyCount: number, ...keysAndArguments: string[]): Promise<unknown>;
}

/** A client from `redis` or `ioredis`, for one server or a Cluster. */
export type RedisClient = NodeRedis | IoRedis;

/** Version 3 of `redis`, whose commands take callbacks. */
interface Redis3 {
  internal_send_command: unknown;
  send_command(command: string, args: unknown[], done: (error: Error | null, reply: unknown) => void): void;
}

interface Redis4Cluster {
  sendCommand(firstKey: string | undefined, isReadonly: boolean, args: string[]): Promise<unknown>;
}

type Send = (command: 'eval' | 'evalsha', code: string, keys: string[], args: string[]) => Promise<unknown>;

type Script = { source: string; sha: string };

/** Runs a script. Keys must go in `keys`, where a client routes by them and puts its own `keyPrefix` before them. */
export type RunScript = (script: Script, keys: string[], args: string[]) => Promise<unknown>;

export function script(source: string): Script {
  return { source, sha: createHash('sha1').update(source).digest('hex') };
}

export function scriptRunner(client: RedisClient): RunScript {
  const methods = (client ?? {}) as Partial<NodeRedis & IoRedis>;
  if (isLegacy(methods)) {
    throw new TypeError(
      'redisStore: the client is in legacy mode, whose commands take callbacks. Pass the client that you called ' +
        '.legacy() on, or with legacyMode: true, pass client.v4.',
    );
  }
  const send = senderFor(client);
  return ({ source, sha }, keys, args) =>
    send('evalsha', sha, keys, args).catch((error) => {
      if (!isNoScriptError(error)) throw error;
      return send('eval', source, keys, args);
    });
}

export function isCluster(client: RedisClient): boolean {
  return (client as { isCluster?: unknown }).isCluster === true || 'getSlotMaster' in client;
}

function senderFor(client: RedisClient): Send {
  const methods = (client ?? {}) as Partial<NodeRedis & IoRedis & Redis3 & Redis4Cluster>;
  if (typeof methods.evalSha === 'function') {
    const redis = client as NodeRedis & Redis4Cluster;
    // Version 4 of "redis" sends a Cluster's scripts to any node.
    if (isCluster(client) && !('withTypeMapping' in client)) {
      return (command, code, keys, args) =>
        redis.sendCommand(keys[0], false, [command, code, `${keys.length}`, ...keys, ...args]);
    }
    return (command, code, keys, args) =>
      redis[command === 'eval' ? 'eval' : 'evalSha'](code, { keys, arguments: args });
  }
  if (typeof methods.evalsha !== 'function') {
    throw badOption('redisStore: the client', 'a client from the "redis" or "ioredis" package', client);
  }
  if (typeof methods.internal_send_command === 'function') {
    const send = promisify((client as unknown as Redis3).send_command).bind(client);
    return (command, code, keys, args) => send(command, [code, keys.length, ...keys, ...args]);
  }
  return (command, code, keys, args) => (client as IoRedis)[command](code, keys.length, ...keys, ...args);
}

/** Version 4 has an option for it. Later ones make an object with the commands and nothing else of a client. */
function isLegacy(client: { options?: { legacyMode?: boolean }; [method: string]: unknown }): boolean {
  if (client.options?.legacyMode) return typeof client.evalSha === 'function';
  return ['EVALSHA', 'multi'].every((name) => client[name]) && !client.connect && !client.on && !client.withTypeMapping;
}

/** A restart, a failover and SCRIPT FLUSH each empty the script cache. The script did not run. */
function isNoScriptError(error: unknown): boolean {
  return error instanceof Error && error.message.startsWith('NOSCRIPT');
}

/** How long a write may still be sent again, in milliseconds. */
export const RECEIPT_LIFE = 600_000;

/**
 * Begins a script that must not run twice. Its last key is a hash for receipts, and its last two arguments are the
 * call's channel and number. After writing, it returns `receipt(reply, life)`. Without a life the hash keeps its TTL.
 */
export const ONCE = `
local receipts, channel, call = KEYS[#KEYS], ARGV[#ARGV - 1], ARGV[#ARGV]
local lastCall, lastReply = string.match(redis.call('HGET', receipts, channel) or '', '^(%d+) (.*)')
if lastCall and tonumber(lastCall) >= tonumber(call) then return lastReply end

local function receipt(reply, life)
  redis.call('HSET', receipts, channel, call .. ' ' .. reply)
  if life and redis.call('PTTL', receipts) < life then redis.call('PEXPIRE', receipts, life) end
  return reply
end
`;

/**
 * After a lost connection, ioredis sends each unanswered command again. So a write leaves its reply in Redis, and a
 * repeat only reads it. A later call takes over the channel of one that has ended, which keeps receipts few.
 */
export class Receipts {
  readonly #id = randomBytes(9).toString('base64url');
  readonly #freeChannels: string[] = [];
  #channels = 0;
  #calls = 0;

  constructor(private readonly runScript: RunScript) {}

  /** This store's hash of receipts, in the Cluster slot that the hash tag in `start` chooses. */
  keyAfter(start: string): string {
    return `${start}receipts:${this.#id}`;
  }

  /** Runs a script that begins with `ONCE`, and gives its reply. */
  async run(script: Script, keys: string[], args: string[]): Promise<string> {
    const channel = this.#freeChannels.pop() ?? `${this.#id}${this.#channels++}`;
    try {
      return `${await this.runScript(script, keys, [...args, channel, `${++this.#calls}`])}`;
    } finally {
      this.#freeChannels.push(channel);
    }
  }
}
