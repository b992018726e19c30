import { createHash } from 'node:crypto';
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

export type Script = { source: string; sha: string };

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
  if (typeof methods.evalSha === 'function') {
    const redis = client as NodeRedis;
    return ({ source, sha }, keys, args) => {
      const options = { keys, arguments: args };
      return redis.evalSha(sha, options).catch((error) => {
        if (!isNoScriptError(error)) throw error;
        return redis.eval(source, options);
      });
    };
  }
  if (typeof methods.evalsha === 'function') {
    const redis = client as IoRedis;
    return ({ source, sha }, keys, args) =>
      redis.evalsha(sha, keys.length, ...keys, ...args).catch((error) => {
        if (!isNoScriptError(error)) throw error;
        return redis.eval(source, keys.length, ...keys, ...args);
      });
  }
  throw badOption('redisStore: the client', 'a client from the "redis" or "ioredis" package', client);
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
