import type { Command } from 'commander';
import { toJwks } from '../../protocol/acta/jwks.js';
import { readPrivateKey } from '../io/acta.js';
import { printJson } from '../io/output.js';
import { examples } from '../options/common.js';

export function declare(command: Command): void {
  command
    .argument('<keys...>', 'private keys, as JWKs or in PEM')
    .addHelpText('after', examples('airlock acta jwks key.json old-key.pem > jwks.json'));
}

export async function run(files: string[]): Promise<number> {
  printJson(toJwks(await Promise.all(files.map(readPrivateKey))));
  return 0;
}
