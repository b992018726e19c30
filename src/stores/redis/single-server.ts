import { type RunScript, script } from './client.js';

const MARK = script("return redis.call('SET', KEYS[1], '', 'PX', '5000')");
const COLLECT = script("return redis.call('DEL', unpack(KEYS))");

/**
 * Whether keys with different hash tags, each written by itself, can all be reached by one script. A Cluster refuses
 * that script. Behind a proxy that spreads keys over servers, it finds only some.
 */
export async function isSingleServer(run: RunScript, keys: string[]): Promise<boolean> {
  try {
    await Promise.all(keys.map((key) => run(MARK, [key], [])));
    return Number(await run(COLLECT, keys, [])) === keys.length;
  } catch {
    return false;
  }
}
