import { type Command, Option } from 'commander';
import { toHex, utf8 } from '../../protocol/bytes.js';
import { InputError } from '../../protocol/errors.js';
import { searchLabel } from '../../protocol/kt/index.js';
import { enclaveLabel } from '../../verifier/directory/labels.js';
import { asOf, asUser, type DirectoryFlags, readSigner } from '../io/directory.js';
import { sendUpdate } from '../io/directory-update.js';
import { editReleases, type LastSigned } from '../io/edit-releases.js';
import { hexFlag } from '../io/flags.js';
import { examples } from '../options/common.js';
import { lastSignedOption, RELAY, TOKEN, TRUST, withWriteFlags } from '../options/keys.js';

interface Flags extends DirectoryFlags {
  enclave?: Uint8Array;
  release?: string;
  key?: string;
  lastSigned?: LastSigned;
}

const PINNED_CLIENTS =
  'This stops only clients whose trust file has "releaseKeys". To stop the others, revoke each enclave too.';

function revokeEnclave(url: string, id: string, flags: Flags): Promise<number> {
  return asUser(url, flags, async (connection, before) => {
    const label = enclaveLabel(id);
    // The search comes first, so that a mistyped id is an error and not a revocation of nothing.
    let found = await searchLabel(connection, before, label);
    if (found.version === 0)
      found = await sendUpdate(connection, found.state, label, utf8('revoked'));
    const { state, version } = found;
    return {
      state,
      summary: `Enclave ${id} is revoked, ${asOf(state.view)}.`,
      fields: { version },
    };
  });
}

async function revokeRelease(
  url: string,
  name: string,
  key: string,
  flags: Flags,
): Promise<number> {
  const signing = { signer: await readSigner(key), lastSigned: flags.lastSigned };
  return asUser(url, flags, async (connection, before) => {
    const outcome = await editReleases(connection, before, signing, (releases) => {
      if (!releases.some((each) => each.name === name)) {
        throw new InputError('NOT_FOUND', `there is no release named ${JSON.stringify(name)}`);
      }
      return releases.map((each) => (each.name === name ? { ...each, revoked: true } : each));
    });
    const summary = `Release ${name} is revoked, ${asOf(outcome.state.view)}.`;
    return { ...outcome, summary, warnings: [...outcome.warnings, PINNED_CLIENTS] };
  });
}

export function declare(command: Command): void {
  withWriteFlags(command)
    .addOption(
      new Option('--enclave <hex>', "SHA-256 of the enclave's signing key, as a report gives it")
        .argParser(hexFlag(32, 32))
        .conflicts(['release', 'key', 'lastSigned']),
    )
    .option('--release <name>', 'the release; needs --key')
    .option('--key <file>', 'the private release key')
    .addOption(lastSignedOption())
    .addHelpText(
      'after',
      examples(`airlock keys revoke ${RELAY} --release 1.0 --key release.key ${TRUST} ${TOKEN}`),
    );
}

export async function run(url: string, flags: Flags): Promise<number> {
  const { enclave, release, key } = flags;
  if (enclave) return revokeEnclave(url, toHex(enclave), flags);
  if (release !== undefined && key !== undefined) return revokeRelease(url, release, key, flags);
  throw new InputError('USAGE', 'give --enclave, or --release with --key');
}
