import { altcha } from '../challenge/altcha.js';
import type { Emitter } from '../events.js';
import { Addresses } from './addresses.js';
import { Bans } from './bans/index.js';
import { Challenges } from './challenge/challenges.js';
import { Context } from './context.js';
import { Counts } from './counts.js';
import { Offences } from './offences.js';
import type { Checked } from './options.js';
import { Replies } from './replies.js';
import { Rulebook } from './rulebook.js';
import { Traffic } from './traffic.js';
import type { FirewallEvents } from './types.js';

export interface Parts {
  context: Context;
  rulebook: Rulebook;
  addresses: Addresses;
  bans: Bans;
  counts: Counts;
  offences: Offences;
  traffic: Traffic;
  replies: Replies;
  /** Absent without a secret. */
  challenges: Challenges | undefined;
}

export function assemble(options: Checked, events: Emitter<FirewallEvents>): Parts {
  const context = new Context(options, events);
  const bans = new Bans(context);
  const counts = new Counts(context, options.storeGiven);
  const traffic = new Traffic(context);
  const replies = new Replies(options.views, context);
  const { signer, namespace } = options;
  return {
    context,
    rulebook: new Rulebook(options, context),
    addresses: new Addresses(options.clientIp, context),
    bans,
    counts,
    offences: new Offences(context, counts, bans, traffic),
    traffic,
    replies,
    challenges: signer && new Challenges(options.challenge ?? altcha(), signer, namespace, replies, context),
  };
}
