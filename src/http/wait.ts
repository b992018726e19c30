import { describeDuration, SECOND } from '../options/duration.js';

/** A wait as templates get it: in English, and as a number for those that are translated. `Infinity` gives neither. */
export function describeWait(milliseconds: number): { wait?: string; waitSeconds?: number } {
  if (milliseconds === Infinity) return {};
  return { wait: describeDuration(milliseconds), waitSeconds: Math.ceil(milliseconds / SECOND) };
}
