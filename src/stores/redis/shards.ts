import { INDEXES } from './write-script.js';

/** A record shares a Cluster slot with its indexes, so a space is cut into this many slots. Part of the stored layout. */
export const SHARDS = 16;

/** `prefix` begins each of the shard's keys, and `indexes` are those of its sorted sets. */
export type Shard = { prefix: string; indexes: string[]; half: 'even' | 'odd' };

export function shardsOf(storePrefix: string, space: string): Shard[] {
  return Array.from({ length: SHARDS }, (_, number) => {
    const prefix = `${storePrefix}{${space}/${number}}`;
    return { prefix, indexes: INDEXES.map((name) => prefix + name), half: number % 2 ? 'odd' : 'even' };
  });
}

/** FNV-1a over UTF-16 code units. */
export function shardFor(shards: readonly Shard[], key: string): Shard {
  let hash = 0x811c9dc5;
  for (let index = 0; index < key.length; index++) hash = Math.imul(hash ^ key.charCodeAt(index), 0x01000193);
  return shards[(hash ^ (hash >>> 16)) & (SHARDS - 1)] as Shard;
}

export function recordKey(shard: Shard, key: string): string {
  return `${shard.prefix}r:${key}`;
}
