import type { Command } from 'commander';
import { checkWritable, replaceFile } from '../../host/files.js';
import { base64, utf8 } from '../../protocol/bytes.js';
import { searchLabel } from '../../protocol/kt/index.js';
import { asOf, asUser, type DirectoryFlags } from '../io/directory.js';
import { valueLines } from '../io/directory-value.js';
import { integerFlag, labelFlag } from '../io/flags.js';
import { examples } from '../options/common.js';
import { RELAY, TRUST, withReadFlags } from '../options/keys.js';

interface Flags extends DirectoryFlags {
  atVersion?: number;
  out?: string;
}

export function declare(command: Command): void {
  withReadFlags(command)
    .argument('<label>', 'the label', labelFlag)
    .option('--at-version <n>', 'the version, counted from 0', integerFlag(0, 2 ** 32 - 1))
    .option('--out <file>', "write the value's bytes here")
    .addHelpText('after', examples(`airlock keys get ${RELAY} alice ${TRUST} --state state.json`));
}

export async function run(url: string, label: string, flags: Flags): Promise<number> {
  const { atVersion, out } = flags;
  if (out !== undefined) await checkWritable(out);
  return asUser(url, flags, async (connection, before) => {
    const found = await searchLabel(connection, before, utf8(label), atVersion);
    const { state, version, value } = found;
    if (out !== undefined)
      await connection.witnessed(state.view).then(() => replaceFile(out, value));
    const which =
      atVersion === undefined ? `version ${version}, the newest, of` : `version ${version} of`;
    const unwatched = !found.settled && connection.config.mode === 'contactMonitoring';
    return {
      state,
      summary: `This is ${which} ${JSON.stringify(label)}, ${asOf(state.view)}.`,
      fields: { label, version, value: base64.encode(value) },
      lines: out === undefined ? ['Value', ...valueLines(value).map((line) => `  ${line}`)] : [],
      warnings: unwatched
        ? ['This version is recent. Run airlock keys monitor later, to see that it stays in place.']
        : [],
    };
  });
}
