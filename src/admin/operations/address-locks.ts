import type { AddressStatus } from '../../lockout/types.js';
import type { Page, Paging } from '../../options/paging.js';
import type { Change, ChangeResult } from './change.js';
import { fillPage } from './paging.js';
import type { Services } from './services.js';
import { visible } from './text.js';

type AddressQuery = { state?: AddressStatus['state']; search?: string } & Paging;

/** The addresses that have failures or a lock under `perAddress`. */
export function addressLocks(services: Services, query: AddressQuery): Promise<Page<AddressStatus>> {
  return fillPage((paging) => services.lockout.listAddresses({ ...query, ...paging }), query);
}

export async function unlockAddress(
  services: Services,
  address: string,
  { by, reason }: Change,
): Promise<ChangeResult & { changed: boolean }> {
  const changed = await services.lockoutInternals.addressLocks.unlock(address, { by, reason });
  return {
    message: changed ? `Unlocked ${visible(address)}.` : `${visible(address)} had no lock or failure.`,
    changed,
  };
}
