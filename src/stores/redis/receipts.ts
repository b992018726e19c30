import { randomBytes } from 'node:crypto';
import type { RunScript, Script } from './client.js';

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
