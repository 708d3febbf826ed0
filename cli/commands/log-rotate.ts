import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import { checkpointKeyIn } from '../../host/data/checkpoint-key.js';
import { activateKey, announceKey, withLaterKeys } from '../../host/data/log-keys.js';
import { replaceOwnedFile } from '../../host/files.js';
import { InputError } from '../../protocol/errors.js';
import { serializeTrust } from '../../verifier/trust.js';
import { readTrust } from '../io/input.js';
import { print } from '../io/output.js';
import { examples } from '../options/common.js';
import { withDataFlags } from '../options/folder.js';

export function declare(command: Command): void {
  withDataFlags(command)
    .option('--activate', "once clients have it: sign with it from the relay's next start on")
    .addHelpText(
      'after',
      examples(
        'airlock log rotate --config relay.json',
        'airlock log rotate --config relay.json --activate',
      ),
    );
}

export async function run({
  data,
  activate,
}: {
  data: string;
  activate?: boolean;
}): Promise<number> {
  const trustPath = join(data, 'trust.json');
  if (!existsSync(join(data, 'log.key')) || !existsSync(trustPath))
    throw new InputError('USAGE', `${data} is not the data folder of a relay that has run`);
  const trust = await readTrust(trustPath);
  const { name: origin } = await checkpointKeyIn(data);
  if (!activate) await announceKey(data);
  const logKeys = withLaterKeys(trust.logKeys, data, origin);
  await replaceOwnedFile(trustPath, serializeTrust({ ...trust, logKeys }));
  print(
    activate
      ? `Copy ${await activateKey(data)} to each relay that shares the log, and restart them all.`
      : `${trustPath} lists the next key. Give it to clients, and then run this with --activate.`,
  );
  return 0;
}
