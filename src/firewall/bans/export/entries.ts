import type { Block } from '../../../address/range.js';

/** `seconds` is what is left of the ban, or `Infinity`. */
export type Entry = Block & { seconds: number };

/** Each family in the order of addresses, a wider block before those within it. */
export type Banned = { v4: Entry[]; v6: Entry[] };
