import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { type Address, formatAddress, parseAddress } from '../../link/address.js';
import { InputError } from '../../protocol/errors.js';
import { repeatable } from '../io/config.js';
import { openFleet } from '../io/fleet.js';
import { print, printError } from '../io/output.js';
import { examples } from '../options/common.js';
import { RELAY, TOKEN } from '../options/keys.js';

const POLL_MS = 500;

interface Flags {
  tokenFile: string;
  enclave: Address[];
  last?: boolean;
}

export function declare(command: Command): void {
  command
    .argument('<url>', "the relay's address")
    .requiredOption('--token-file <file>', "the operator's token")
    .requiredOption(
      '--enclave <address>',
      "as in the relay's --enclave; give it once for each",
      repeatable(parseAddress),
    )
    .option('--last', 'even if no other enclave serves its model')
    .addHelpText(
      'after',
      examples(`airlock fleet retire ${RELAY} ${TOKEN} --enclave vsock://16:5000`),
    );
}

export async function run(url: string, flags: Flags): Promise<number> {
  const fleet = await openFleet(url, flags.tokenFile);
  const listed = await fleet.list();
  // By id from here on, so that a successor at the same address is never retired in its place.
  const ids = flags.enclave.map(formatAddress).map((address) => {
    const id = listed.find((one) => one.address === address)?.id;
    if (id) return id;
    throw new InputError('NOT_FOUND', `the relay has admitted no enclave at ${address}`);
  });
  for (let waiting = ids, shown = 0; ; await sleep(POLL_MS)) {
    const states = await fleet.retire(waiting, flags.last ?? false);
    for (const { id, tail } of states) if (tail) print(outcome(id, tail));
    waiting = states.filter(({ tail }) => !tail).map(({ id }) => id);
    if (waiting.length === 0) return 0;
    const inHand = states.reduce((sum, state) => sum + state.inHand, 0);
    if (inHand !== shown) printError(`Waiting for the requests in hand: ${inHand}`);
    shown = inHand;
  }
}

function outcome(id: string, tail: 'closed' | 'open'): string {
  return tail === 'closed'
    ? `Enclave ${id} has logged its final tally, and can be ended.`
    : `Enclave ${id} is idle, but its release signs a final tally only on SIGTERM. If it is ended otherwise, audits need --allow-open ${id}`;
}
