import { utf8 } from '../../protocol/bytes.js';
import { InputError } from '../../protocol/errors.js';
import { firstUnexpected } from '../../protocol/kt/user/monitor.js';
import { labelState } from '../../protocol/kt/user/state.js';
import { MAX_VALUE_BYTES } from '../../protocol/remote/directory.js';
import { asOf, asUser, type DirectoryFlags } from '../io/directory.js';
import { sendUpdate } from '../io/directory-update.js';
import { readBytes } from '../io/input.js';

const RESERVED =
  'Labels under airlock/ have a meaning: this can revoke an enclave, or spoil the list of releases.';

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
