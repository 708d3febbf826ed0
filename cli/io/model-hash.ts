// What a trust file or a register needs of a model, which a sealed one shows too.
import { choiceFlags } from '../../enclave/model/choices.js';
import type { ModelFiles } from '../../enclave/model/files.js';
import { isSealed, readListing } from '../../packager/sealed.js';
import { InputError } from '../../protocol/errors.js';
import { registerFor } from '../../verifier/evidence/model-register.js';
import { type ModelFlags, readNamedModel } from './model.js';
import { printError } from './output.js';

export type HashedModel = Omit<ModelFiles, 'contents'>;

export async function readModelHash(model: string, flags: ModelFlags): Promise<HashedModel> {
  if (!isSealed(model)) return readNamedModel(model, flags);
  const { name, hash, scheme } = await readListing(model);
  const otherScheme = (flags.hashScheme ?? scheme) !== scheme && '--hash-scheme';
  const [flag = flags.quantize ? '--quantize' : otherScheme] = choiceFlags(flags);
  if (flag) throw new InputError('USAGE', `${model} is sealed, so ${flag} cannot change its hash`);
  printError(`The hash of ${model} is the one that its sealed.json states; ask its owner for it.`);
  return { id: name, hash, scheme };
}

/** PCR16 of a Nitro enclave that has been sent this model, if one can be. */
export function pcr16Of({ hash, scheme }: Omit<HashedModel, 'id'>): string | undefined {
  return scheme === 'sha256-concat' ? undefined : registerFor(hash);
}
