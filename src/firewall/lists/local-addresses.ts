import { blockSetOf } from '../../address/block-collector.js';
import type { BlockSet } from '../../address/block-set.js';
import { parseRange } from '../../address/range.js';

const LOCAL_RANGES = {
  loopback: ['127.0.0.0/8', '::1'],
  private: ['10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16', 'fc00::/7'],
  linkLocal: ['169.254.0.0/16', 'fe80::/10'],
  shared: ['100.64.0.0/10'],
};

/** Public feeds list these because they never come from the internet. On a server they are its own network. */
export function localAddresses(): Promise<BlockSet> {
  return blockSetOf(Object.values(LOCAL_RANGES).flat().flatMap(parseRange));
}
