import type { Page } from '../../options/paging.js';
import { type AuditEntry, AuditLog, type AuditQuery } from '../../sync/audit-log.js';
import type { Services } from './services.js';

export function audit(services: Services, query: AuditQuery): Promise<Page<AuditEntry>> {
  const logs = [
    ...(services.has.lockout ? [services.lockoutInternals.link.audit] : []),
    ...(services.has.firewall ? [services.firewallInternals.audit] : []),
  ];
  return AuditLog.list(logs, query);
}

/** Deletes what has expired, and gives the number of records. */
export async function prune(services: Services, onProgress: (deleted: number) => void): Promise<number> {
  const first = services.has.lockout ? await services.lockoutInternals.link.pruner.run(onProgress) : 0;
  if (!services.has.firewall) return first;
  return first + (await services.firewallInternals.prune((deleted) => onProgress(first + deleted)));
}
