import type { Command } from 'commander';
import { base64, equal, utf8 } from '../../protocol/bytes.js';
import { type SearchResult, searchLabel } from '../../protocol/kt/index.js';
import { searchOrExpiry } from '../../protocol/kt/user/operations.js';
import { RELEASES_LABEL } from '../../verifier/directory/labels.js';
import { listOf } from '../../verifier/directory/releases.js';
import { asOf, asUser, type DirectoryConnection, type DirectoryFlags } from '../io/directory.js';
import { valueLines } from '../io/directory-value.js';
import { labelFlag } from '../io/flags.js';
import { startProgress } from '../io/progress.js';
import { examples } from '../options/common.js';
import { RELAY, TRUST, withReadFlags } from '../options/keys.js';

/** With every version in its state, this reader can check the whole chain of the newest list. */
function checkChain({ config, trust }: DirectoryConnection, newest: SearchResult): string[] {
  if (!trust.releaseKeys) return ['The trust file has no "releaseKeys", so no list was checked.'];
  const { length } = listOf(config, newest, trust.releaseKeys).earlier;
  if (length >= newest.version) return [];
  return [
    `The newest list is not chained to version ${length} or later: an older Airlock signed it.`,
  ];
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
    const expired: number[] = [];
    const progress = startProgress('Versions');
    try {
      for (let version = 0; version < count; version++) {
        progress.update(version, count);
        const found = await searchOrExpiry(connection, state, utf8(label), version);
        state = found.state;
        if ('value' in found) {
          versions.push({ version, position: found.position, value: found.value });
          continue;
        }
        expired.push(version);
        if (version === newest.version) versions.push({ version, value: newest.value });
      }
    } finally {
      progress.end();
    }
    const isList = equal(utf8(label), RELEASES_LABEL);
    const warnings = isList ? checkChain(connection, { ...newest, state }) : [];
    if (expired.length > 0) {
      const which = expired.includes(newest.version) ? ', the newest among them,' : '';
      const fate = 'can no longer be read by number: the directory proved their expiry';
      warnings.push(`${expired.length} of the ${count} versions${which} ${fate}.`);
    }
    return {
      state,
      summary: `The newest version of ${JSON.stringify(label)} is ${newest.version}, ${asOf(newest.state.view)}.`,
      fields: {
        label,
        expired,
        versions: versions.map((each) => ({ ...each, value: base64.encode(each.value) })),
      },
      lines: versions.flatMap(({ version, position, value }) => [
        `Version ${version}${position === undefined ? '' : `, from log entry ${position}`}`,
        ...valueLines(value).map((line) => `  ${line}`),
      ]),
      warnings,
    };
  });
}
