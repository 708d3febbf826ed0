import { toJwks } from '../../protocol/acta/jwks.js';
import { readPrivateKey } from '../io/acta.js';
import { printJson } from '../io/output.js';

export async function run(files: string[]): Promise<number> {
  printJson(toJwks(await Promise.all(files.map(readPrivateKey))));
  return 0;
}
