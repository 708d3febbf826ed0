import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { type Command, Option } from 'commander';
import { replaceOwnedFile } from '../../host/files.js';
import { rotateKeyring, withOwnKeys } from '../../host/keyring.js';
import { toJwks } from '../../protocol/acta/jwks.js';
import { InputError } from '../../protocol/errors.js';
import { serializeTrust } from '../../verifier/trust.js';
import { integerFlag } from '../io/flags.js';
import { readTrust } from '../io/input.js';
import { printJson } from '../io/output.js';
import { DATA } from '../options/acta.js';
import { examples } from '../options/common.js';
import { withDataFlags } from '../options/folder.js';

interface Flags {
  data: string;
  in: number;
  alg: 'EdDSA' | 'ES256';
}

const DAY = 86_400;

export function declare(command: Command): void {
  withDataFlags(command, DATA)
    .option(
      '--in <seconds>',
      'when it takes over; clients need it by then',
      integerFlag(0, 366 * DAY),
      DAY,
    )
    .addOption(
      // An ML-DSA signature is too long for the header in which a caller gets its envelope.
      new Option('--alg <name>', 'the algorithm').choices(['EdDSA', 'ES256']).default('EdDSA'),
    )
    .addHelpText('after', examples('airlock acta rotate --data airlock-data --in 3600'));
}

export async function run({ data, in: seconds, alg }: Flags): Promise<number> {
  if (!existsSync(join(data, 'acta.key'))) {
    throw new InputError('USAGE', `${data} is not the data folder of a relay or a gateway`);
  }
  const [trustPath, jwksPath] = [join(data, 'trust.json'), join(data, 'jwks.json')];
  const trust = existsSync(trustPath) ? await readTrust(trustPath) : undefined;
  const keys = await rotateKeyring(data, alg, seconds * 1000, Date.now);
  if (trust !== undefined) {
    const actaKeys = withOwnKeys(trust.actaKeys, keys);
    await replaceOwnedFile(trustPath, serializeTrust({ ...trust, actaKeys }));
  }
  if (existsSync(jwksPath))
    await replaceOwnedFile(jwksPath, `${JSON.stringify(toJwks(keys), null, 2)}\n`);
  printJson(toJwks(keys));
  return 0;
}
