import type { Command } from 'commander';
import * as v from 'valibot';
import { keyNameSchema } from '../../host/policy/settings.js';
import { base64url, toHex, utf8 } from '../../protocol/bytes.js';
import { randomBytes, sha256 } from '../../protocol/crypto/index.js';
import { InputError } from '../../protocol/errors.js';
import { writeNewSecret } from '../io/new-secret.js';
import { print } from '../io/output.js';
import { examples } from '../options/common.js';

export function declare(command: Command): void {
  command
    .argument('<name>', "the caller's name; policies know it as key:NAME")
    .requiredOption('--out <file>', 'where to write the key')
    .option('--gateway', 'let an MCP gateway with this key record decisions in the log')
    .addHelpText('after', examples('airlock policy api-key ci --out ci.key'));
}

export async function run(
  name: string,
  flags: { out: string; gateway?: boolean },
): Promise<number> {
  const { issues } = v.safeParse(keyNameSchema, name);
  if (issues) throw new InputError('USAGE', `the name is invalid: ${issues[0].message}`);
  const key = `airlock_${base64url.encode(randomBytes(32))}`;
  await writeNewSecret(flags.out, key);
  print(JSON.stringify({ name, sha256: toHex(sha256(utf8(key))), gateway: flags.gateway }));
  return 0;
}
