import type { Command } from 'commander';
import { utf8 } from '../../protocol/bytes.js';
import { InputError } from '../../protocol/errors.js';
import { monitorLabels, own, searchLabel } from '../../protocol/kt/index.js';
import { asOf, asUser, type DirectoryFlags } from '../io/directory.js';
import { labelFlag, repeated } from '../io/flags.js';
import { examples } from '../options/common.js';
import { RELAY, TRUST, withReadFlags } from '../options/keys.js';

export function declare(command: Command): void {
  withReadFlags(command)
    .option(
      '--accept <label>',
      "take the label's newest version as your own, and watch it from there; may be repeated",
      repeated(labelFlag),
    )
    .addHelpText('after', examples(`airlock keys monitor ${RELAY} ${TRUST} --state state.json`));
}

export function run(url: string, flags: DirectoryFlags & { accept?: string[] }): Promise<number> {
  return asUser(url, flags, async (connection, before) => {
    let state = before;
    const lines: string[] = [];
    for (const name of flags.accept ?? []) {
      const label = utf8(name);
      const found = await searchLabel(connection, state, label);
      state = own(found, label, 'restart');
      lines.push(`Accepted version ${found.version} of ${JSON.stringify(name)}.`);
    }
    // A mistyped path must not look like a clean bill of health.
    if (state.labels.length === 0) {
      const remedy = 'give the file that keys get or keys publish wrote';
      throw new InputError('STATE_INVALID', `${flags.state} names no label to monitor; ${remedy}`);
    }
    state = await monitorLabels(connection, state);
    const owned = state.labels.filter(({ owner }) => owner).length;
    const pending = state.labels.filter(({ entries }) => entries.length > 0).length;
    return {
      state,
      summary: `Nothing that was seen has been hidden or changed, ${asOf(state.view)}.`,
      fields: { owned, pending },
      lines: [
        ...lines,
        `Labels of your own, with no version that you did not make: ${owned}`,
        `Labels with recent versions, to monitor again: ${pending}`,
      ],
    };
  });
}
