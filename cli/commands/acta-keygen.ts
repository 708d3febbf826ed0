import type { ActaAlgorithm } from '../../protocol/acta/algorithms.js';
import { toJwks } from '../../protocol/acta/jwks.js';
import { generatePrivateJwk, signerFromJwk } from '../../protocol/acta/private-key.js';
import { writeNewSecret } from '../io/new-secret.js';
import { printJson } from '../io/output.js';

export async function run(file: string, { alg }: { alg: ActaAlgorithm }): Promise<number> {
  const jwk = generatePrivateJwk(alg);
  await writeNewSecret(file, jwk);
  printJson(toJwks([signerFromJwk(jwk)]));
  return 0;
}
