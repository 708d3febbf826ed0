import type { Command } from 'commander';
import { utf8 } from '../../protocol/bytes.js';
import { InputError } from '../../protocol/errors.js';
import { firstUnexpected } from '../../protocol/kt/user/monitor.js';
import { labelState } from '../../protocol/kt/user/state.js';
import { MAX_VALUE_BYTES } from '../../protocol/remote/directory.js';
import { asOf, asUser, type DirectoryFlags } from '../io/directory.js';
import { sendUpdate } from '../io/directory-update.js';
import { labelFlag } from '../io/flags.js';
import { readBytes } from '../io/input.js';
import { examples } from '../options/common.js';
import { RELAY, TOKEN, TRUST, withWriteFlags } from '../options/keys.js';

const RESERVED =
  'Labels under airlock/ have a meaning: this can revoke an enclave, or spoil the list of releases.';

export function declare(command: Command): void {
  withWriteFlags(command)
    .argument('<label>', 'up to 255 bytes of text', labelFlag)
    .requiredOption('--value <file>', 'the bytes to publish; - for standard input')
    .addHelpText(
      'after',
      examples(`airlock keys publish ${RELAY} alice --value alice.pub ${TRUST} ${TOKEN}`),
    );
}

export async function run(
  url: string,
  label: string,
  flags: DirectoryFlags & { value: string },
): Promise<number> {
  const value = await readBytes(flags.value);
  if (value.length > MAX_VALUE_BYTES) {
    throw new InputError('TOO_LARGE', `${flags.value} is over ${MAX_VALUE_BYTES} bytes`);
  }
  return asUser(url, flags, async (connection, before) => {
    const { state, version } = await sendUpdate(connection, before, utf8(label), value);
    const foreign = firstUnexpected(labelState(state, utf8(label)));
    return {
      state,
      summary: `The value is version ${version} of ${JSON.stringify(label)}, ${asOf(state.view)}.`,
      fields: { label, version },
      warnings: [
        ...(foreign === undefined ? [] : [`Someone else made version ${foreign}.`]),
        ...(label.startsWith('airlock/') ? [RESERVED] : []),
      ],
    };
  });
}
