import type { Command } from 'commander';
import { loadPolicy } from '../../host/policy/policy.js';
import { print, printError } from '../io/output.js';
import { examples } from '../options/common.js';

export function declare(command: Command): void {
  command
    .argument('<path>', 'a folder of Cedar files, or one file')
    .addHelpText('after', examples('airlock policy digest policy'));
}

export async function run(path: string): Promise<number> {
  const { digest, faults } = await loadPolicy(path);
  // A relay runs such a policy, so it has a digest. Whoever pins it should know.
  for (const fault of faults) printError(`Warning: the policy may not do what it says. ${fault}`);
  print(digest);
  return 0;
}
