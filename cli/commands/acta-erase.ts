import type { Command } from 'commander';
import { eraseSubject } from '../../host/policy/subjects.js';
import { print } from '../io/output.js';
import { DATA } from '../options/acta.js';
import { examples } from '../options/common.js';
import { withDataFlags } from '../options/folder.js';

export function declare(command: Command): void {
  withDataFlags(command, DATA)
    .argument('<subject>', 'an agent_id, or "unknown" for anonymous callers')
    .addHelpText('after', examples('airlock acta erase key:ci --data airlock-data'));
}

export async function run(subject: string, { data }: { data: string }): Promise<number> {
  await eraseSubject(subject, data);
  print(`Erased the secret of ${subject}. Copies of ${data} made before now still hold it.`);
  return 0;
}
