import type { Command } from 'commander';
import { loadPolicy } from '../../host/policy/policy.js';
import { InputError } from '../../protocol/errors.js';
import { print, printJson } from '../io/output.js';
import { examples, jsonOption } from '../options/common.js';

export function declare(command: Command): void {
  command
    .argument('<path>', 'a folder of Cedar files, or one file')
    .addOption(jsonOption())
    .addHelpText('after', examples('airlock policy check policy'));
}

export async function run(path: string, { json }: { json?: boolean }): Promise<number> {
  const { digest, rules, faults } = await loadPolicy(path);
  if (faults.length > 0) throw new InputError('POLICY_INVALID', faults.join('; '));
  if (json) printJson({ ok: true, code: null, digest, rules: rules.map(({ place }) => place) });
  else print(`Rules:   ${rules.length}`, `Digest:  ${digest}`);
  return 0;
}
