import { type Command, Option } from 'commander';
import type { AddressStatus } from '../../../lockout/types.js';
import { addressLocks, unlockAddress } from '../../operations/address-locks.js';
import { siteBudget, unlockSite } from '../../operations/site-budget.js';
import { timeInWords } from '../../operations/text.js';
import { type ChangeFlags, changeCommand, changeOf, printResult } from '../change.js';
import type { CommandContext } from '../context.js';
import { type ListFlags, listingCommand, printListing } from '../listing.js';

type AddressListFlags = ListFlags & { state?: AddressStatus['state'] };

export function addBudgetCommands(program: Command, context: CommandContext): void {
  program.commandsGroup('Failed logins over all names:');
  listingCommand(program, 'address-locks', 'list the addresses that have failures or a lock under perAddress')
    .addOption(new Option('--state <state>', 'only those in this state').choices(['open', 'locked']))
    .action((options: AddressListFlags) => listAddresses(context, options));

  changeCommand(program, 'unlock-address <ip>', "lift an address's lock, and clear its failures").action(
    async (ip: string, options: ChangeFlags) => {
      await printResult(context, await unlockAddress(await context.open('lockout'), ip, changeOf(options)));
    },
  );

  program
    .command('site')
    .description("show whether a spray has spent the site's budget, perSite")
    .action(async () => {
      const report = await siteBudget(await context.open('lockout'));
      const headline = report.state === 'spent' ? 'The site is under a spray.' : "The site's budget is not spent.";
      await context.terminal.result(report, [headline, report.message]);
    });

  changeCommand(program, 'unlock-site', "refill the site's budget").action(async (options: ChangeFlags) => {
    await printResult(context, await unlockSite(await context.open('lockout'), changeOf(options)));
  });
}

async function listAddresses(context: CommandContext, options: AddressListFlags): Promise<void> {
  const services = await context.open('lockout');
  await printListing(context, options, {
    read: (paging) => addressLocks(services, { state: options.state, search: options.search, ...paging }),
    head: ['ADDRESS', 'STATE', 'FAILURES', 'UNTIL'],
    row: ({ address, state, failures, until }) => [address, state, `${failures}`, until ? timeInWords(until) : '-'],
  });
}
