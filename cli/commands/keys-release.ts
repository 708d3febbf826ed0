import type { Command } from 'commander';
import { toHex } from '../../protocol/bytes.js';
import { InputError } from '../../protocol/errors.js';
import { RELEASE_NAME, type Release } from '../../protocol/releases.js';
import { asOf, asUser, type DirectoryFlags, readSigner } from '../io/directory.js';
import { editReleases, type LastSigned } from '../io/edit-releases.js';
import { readTrust } from '../io/input.js';
import { examples } from '../options/common.js';
import { lastSignedOption, RELAY, TOKEN, TRUST, withWriteFlags } from '../options/keys.js';

async function readRelease(name: string, path: string): Promise<Release> {
  if (!RELEASE_NAME.test(name)) {
    throw new InputError('USAGE', "a release's name has 1 to 64 letters, digits and . _ + -");
  }
  const { platforms, models } = await readTrust(path);
  if (models.length === 0)
    throw new InputError('TRUST_INVALID', `${path} has release keys in place of measurements`);
  const pins = Object.entries(platforms).flatMap(([platform, section]) =>
    section ? [[platform, section.measurements]] : [],
  );
  return {
    name,
    measurements: Object.fromEntries(pins),
    models: models.map(toHex),
    revoked: false,
  };
}

export function declare(command: Command): void {
  withWriteFlags(command)
    .argument('<name>', 'letters, digits and . _ + -')
    .requiredOption('--from <file>', "a trust file with the release's measurements and models")
    .requiredOption('--key <file>', 'the private release key')
    .addOption(lastSignedOption())
    .addHelpText(
      'after',
      examples(
        `airlock keys release ${RELAY} 1.0 --from 1.0.json --key release.key ${TRUST} ${TOKEN}`,
      ),
    );
}

export async function run(
  url: string,
  name: string,
  flags: DirectoryFlags & { from: string; key: string; lastSigned?: LastSigned },
): Promise<number> {
  const release = await readRelease(name, flags.from);
  const signing = { signer: await readSigner(flags.key), lastSigned: flags.lastSigned };
  return asUser(url, flags, async (connection, before) => {
    const outcome = await editReleases(connection, before, signing, (releases) => {
      if (!releases.some((each) => each.name === name)) return [...releases, release];
      throw new InputError('USAGE', `there is a release named ${name} already`);
    });
    return { ...outcome, summary: `Release ${name} is current, ${asOf(outcome.state.view)}.` };
  });
}
