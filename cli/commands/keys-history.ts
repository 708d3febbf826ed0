import type { Command } from 'commander';
import { base64, utf8 } from '../../protocol/bytes.js';
import { searchLabel } from '../../protocol/kt/index.js';
import { isExpiry } from '../../protocol/kt/user/operations.js';
import { asOf, asUser, type DirectoryFlags } from '../io/directory.js';
import { valueLines } from '../io/directory-value.js';
import { labelFlag } from '../io/flags.js';
import { startProgress } from '../io/progress.js';
import { examples } from '../options/common.js';
import { RELAY, TRUST, withReadFlags } from '../options/keys.js';

function unlessExpired(error: unknown): undefined {
  if (isExpiry(error)) return undefined;
  throw error;
}

export function declare(command: Command): void {
  withReadFlags(command)
    .argument('<label>', 'the label', labelFlag)
    .addHelpText(
      'after',
      examples(`airlock keys history ${RELAY} alice ${TRUST} --state state.json`),
    );
}

export function run(url: string, label: string, flags: DirectoryFlags): Promise<number> {
  return asUser(url, flags, async (connection, before) => {
    const newest = await searchLabel(connection, before, utf8(label));
    const count = newest.version + 1;
    let { state } = newest;
    const versions: { version: number; position?: number; value: Uint8Array }[] = [];
    const progress = startProgress('Versions');
    try {
      for (let version = 0; version < count; version++) {
        progress.update(version, count);
        const found = await searchLabel(connection, state, utf8(label), version).catch(
          unlessExpired,
        );
        state = found?.state ?? state;
        if (found) versions.push({ version, position: found.position, value: found.value });
        else if (version === newest.version) versions.push({ version, value: newest.value });
      }
    } finally {
      progress.end();
    }
    const expired = count - versions.length;
    return {
      state,
      summary: `The newest version of ${JSON.stringify(label)} is ${newest.version}, ${asOf(newest.state.view)}.`,
      fields: {
        label,
        versions: versions.map((each) => ({ ...each, value: base64.encode(each.value) })),
      },
      lines: versions.flatMap(({ version, position, value }) => [
        `Version ${version}${position === undefined ? '' : `, from log entry ${position}`}`,
        ...valueLines(value).map((line) => `  ${line}`),
      ]),
      warnings: expired
        ? [`The directory says, without proof, that ${expired} of the versions have expired.`]
        : [],
    };
  });
}
