import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { replaceFile } from '../../host/files.js';
import { rotateKeyring, withOwnKeys } from '../../host/keyring.js';
import { toJwks } from '../../protocol/acta/jwks.js';
import { InputError } from '../../protocol/errors.js';
import { serializeTrust } from '../../verifier/trust.js';
import { readTrust } from '../io/input.js';
import { printJson } from '../io/output.js';

interface Flags {
  data: string;
  in: number;
  alg: 'EdDSA' | 'ES256';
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
    await replaceFile(trustPath, serializeTrust({ ...trust, actaKeys }));
  }
  if (existsSync(jwksPath))
    await replaceFile(jwksPath, `${JSON.stringify(toJwks(keys), null, 2)}\n`);
  printJson(toJwks(keys));
  return 0;
}
