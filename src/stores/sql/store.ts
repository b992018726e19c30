import type { Store } from '../contract.js';
import { SqlCounts } from './counts.js';
import { SqlLogs } from './logs.js';
import { SqlRecords } from './records.js';
import { createRetry } from './retry.js';
import type { Tables } from './tables.js';

/** The one implementation behind `prismaStore` and the stores for plain drivers. */
export function storeOnTables(tables: Tables): Store {
  const retry = createRetry(tables.isConflict);
  const records = new SqlRecords(tables.records, retry);
  const counts = new SqlCounts(records);
  const logs = new SqlLogs(tables.logs, retry);
  return {
    shared: true,
    get: (space, key, now) => records.get(space, key, now),
    swap: (space, key, expected, next, now) => records.swap(space, key, expected, next, now),
    putMany: (space, many) => records.putMany(space, many),
    increment: (space, key, windowMs, now) => counts.increment(space, key, windowMs, now),
    resetCount: (space, key) => counts.reset(space, key),
    scan: (space, query, now) => records.scan(space, query, now),
    append: (log, entry) => logs.append(log, entry),
    read: (log, query, now) => logs.read(log, query, now),
    prune: async (now) => (await records.prune(now)) + (await logs.prune(now)),
  };
}
