import { generateKeyPairSync } from 'node:crypto';
import { type Command, Option } from 'commander';
import { readOrCreateSecret } from '../../host/files.js';
import { loadSigner } from '../../host/keys.js';
import { equal, toHex, utf8 } from '../../protocol/bytes.js';
import { toJwk } from '../../protocol/crypto/jwk.js';
import { InputError } from '../../protocol/errors.js';
import { printJson } from '../io/output.js';
import { examples } from '../options/common.js';

export function declare(command: Command): void {
  command
    .argument('<file>', 'where to write the private key; its public key is printed')
    .addOption(
      new Option('--curve <name>', "for an auditor or an operator, that of the directory's suite")
        .choices(['Ed25519', 'P-256'])
        .default('Ed25519'),
    )
    .addHelpText('after', examples('airlock keys keygen release.key'));
}

export async function run(file: string, { curve }: { curve: string }): Promise<number> {
  const { privateKey } =
    curve === 'Ed25519'
      ? generateKeyPairSync('ed25519')
      : generateKeyPairSync('ec', { namedCurve: curve });
  const pem = privateKey.export({ format: 'pem', type: 'pkcs8' }).toString();
  if (!equal(await readOrCreateSecret(file, () => pem), utf8(pem))) {
    throw new InputError('FILE_UNWRITABLE', `${file} exists already, and was left as it is`);
  }
  const signer = await loadSigner(file);
  printJson({ jwk: toJwk(signer), hex: toHex(signer.publicKey) });
  return 0;
}
