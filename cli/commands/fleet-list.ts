import type { Command } from 'commander';
import { openFleet } from '../io/fleet.js';
import { print, printJson } from '../io/output.js';
import { examples, jsonOption } from '../options/common.js';
import { RELAY, TOKEN } from '../options/keys.js';

export function declare(command: Command): void {
  command
    .argument('<url>', "the relay's address")
    .requiredOption('--token-file <file>', "the operator's token")
    .addOption(jsonOption())
    .addHelpText('after', examples(`airlock fleet list ${RELAY} ${TOKEN}`));
}

export async function run(
  url: string,
  flags: { tokenFile: string; json?: boolean },
): Promise<number> {
  const enclaves = await (await openFleet(url, flags.tokenFile)).list();
  if (flags.json) printJson({ enclaves });
  else {
    for (const { address, state, id, model, version, inHand } of enclaves)
      print(`${address}  ${state}${id ? `  ${model} ${version}  ${inHand} in hand  ${id}` : ''}`);
  }
  return 0;
}
