import { existsSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { isAbsolute, relative, sep } from 'node:path';
import type { Command } from 'commander';
import { ifMissing } from '../../enclave/model/folder.js';
import { loadModel } from '../../enclave/model/load.js';
import { seal } from '../../packager/seal.js';
import { KMS_KEY_ARN, type Listing } from '../../packager/sealed.js';
import { toHex } from '../../protocol/bytes.js';
import { randomBytes } from '../../protocol/crypto/index.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { keyFromSeed, MODEL_KEY_BYTES } from '../../protocol/model-key.js';
import { type ModelFlags, readNamedModel } from '../io/model.js';
import { ageIdentity, modelKeyText } from '../io/model-key.js';
import { asDelivered } from '../io/model-source.js';
import { writeNewSecret } from '../io/new-secret.js';
import { print, printJson } from '../io/output.js';
import { examples, jsonOption } from '../options/common.js';
import { quantizeOption, withChoices } from '../options/model.js';

interface Flags extends ModelFlags {
  out: string;
  keyOut: string;
  kmsKey?: string;
  json?: boolean;
}

export function declare(command: Command): void {
  withChoices(command)
    .argument('<model>', 'a path, or hf:ORG/NAME[@REVISION]')
    .requiredOption('--out <dir>', 'a new or empty folder, for the operator')
    .requiredOption('--key-out <file>', 'a new file for the key, which stays with you')
    .option('--kms-key <arn>', 'also have this AWS KMS key of yours encrypt the key')
    .addOption(quantizeOption())
    .addOption(jsonOption())
    .addHelpText('after', examples('airlock model seal my-model --out sealed --key-out model.key'));
}

export async function run(path: string, flags: Flags): Promise<number> {
  const { out, keyOut, kmsKey } = flags;
  await checkPlaces(flags);
  const model = await readNamedModel(path, flags);
  const { scheme, files } = asDelivered(model);
  // An enclave will not say why a sealed model does not load.
  const { guesses, close } = await loadModel(model.contents);
  close();
  const seed = randomBytes(MODEL_KEY_BYTES);
  const key = keyFromSeed(seed);
  const kms = kmsKey === undefined ? undefined : await encryptWithKms(kmsKey, seed);
  // The key first: a sealed model without it would be lost.
  await writeNewSecret(keyOut, modelKeyText(key, model.hash));
  await seal(out, { name: model.id, hash: model.hash, scheme, kms }, files, ageIdentity(key)).catch(
    (cause: unknown) => {
      throw new InputError('FILE_UNWRITABLE', `cannot write ${out}: ${messageOf(cause)}`, {
        cause,
      });
    },
  );
  const hash = toHex(model.hash);
  if (flags.json)
    printJson({ ok: true, code: null, out, hash, scheme, checks: [], warnings: guesses });
  else {
    print(
      `Sealed ${model.id} in ${out}`,
      `  hash  ${hash}`,
      `  key   ${keyOut}; keep it from the operator`,
      ...guesses.map((guess) => `Guess: ${guess}`),
    );
  }
  return 0;
}

async function checkPlaces({ out, keyOut, kmsKey }: Flags): Promise<void> {
  if (kmsKey !== undefined && !KMS_KEY_ARN.test(kmsKey))
    throw new InputError(
      'USAGE',
      '--kms-key takes the ARN of a key: arn:aws:kms:REGION:ACCOUNT:key/ID',
    );
  const way = relative(out, keyOut);
  if (way.split(sep)[0] !== '..' && !isAbsolute(way))
    throw new InputError('USAGE', '--key-out is inside --out, which goes to the operator');
  if (existsSync(keyOut))
    throw new InputError('FILE_UNWRITABLE', `${keyOut} exists already, and was left as it is`);
  if (existsSync(out) && (await readdir(out).catch(ifMissing([out]))).length > 0)
    throw new InputError('FILE_UNWRITABLE', `${out} is not an empty folder; name a new one`);
}

async function encryptWithKms(keyArn: string, seed: Uint8Array): Promise<Listing['kms']> {
  const { kmsEncrypt } = await import('../../host/delivery/kms.js');
  return { keyArn, ciphertext: await kmsEncrypt(keyArn, seed) };
}
