import { type Command, Option } from 'commander';
import type { ActaAlgorithm } from '../../protocol/acta/algorithms.js';
import { toJwks } from '../../protocol/acta/jwks.js';
import { generatePrivateJwk, signerFromJwk } from '../../protocol/acta/private-key.js';
import { writeNewSecret } from '../io/new-secret.js';
import { printJson } from '../io/output.js';
import { examples } from '../options/common.js';

export function declare(command: Command): void {
  command
    .argument('<file>', 'where to write the key')
    .addOption(
      new Option('--alg <name>', 'the algorithm')
        .choices(['EdDSA', 'ES256', 'ML-DSA-65'])
        .default('EdDSA'),
    )
    .addHelpText('after', examples('airlock acta keygen key.json > jwks.json'));
}

export async function run(file: string, { alg }: { alg: ActaAlgorithm }): Promise<number> {
  const jwk = generatePrivateJwk(alg);
  await writeNewSecret(file, jwk);
  printJson(toJwks([signerFromJwk(jwk)]));
  return 0;
}
