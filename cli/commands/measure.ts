import type { Command } from 'commander';
import { toHex } from '../../protocol/bytes.js';
import { InputError } from '../../protocol/errors.js';
import type { ModelFlags } from '../io/model.js';
import { pcr16Of, readModelHash } from '../io/model-hash.js';
import { print, printJson } from '../io/output.js';
import { examples, hashSchemeOption, jsonOption, MODEL_HELP } from '../options/common.js';
import { quantizeOption, withChoices } from '../options/model.js';
import { measureEif } from '../setup/eif.js';

interface Flags extends ModelFlags {
  eif?: string;
  model?: string;
  awaitModel?: boolean;
  json?: boolean;
}

export function declare(command: Command): void {
  withChoices(command)
    .argument('[path]', 'a file that ends in .eif, or else a model')
    .option('--eif <file>', 'an enclave image of any name; - for standard input')
    .option('--model <path>', MODEL_HELP)
    .addOption(quantizeOption())
    .addOption(hashSchemeOption())
    .option('--await-model', 'also print PCR16, as a Nitro enclave that is sent the model has it')
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples('airlock measure airlock.eif', 'airlock measure models/spam-classifier'),
    );
}

export async function run(path: string | undefined, flags: Flags): Promise<number> {
  const { eif, model } = inputsOf(path, flags);
  const image = eif === undefined ? undefined : await measureEif(eif);
  const files = model === undefined ? undefined : await readModelHash(model, flags);
  const pcr16 = files && flags.awaitModel ? pcr16Of(files) : undefined;
  if (flags.awaitModel && pcr16 === undefined)
    throw new InputError('USAGE', '--await-model needs a model, by any scheme but sha256-concat');
  const named = files && { id: files.id, hash: toHex(files.hash), scheme: files.scheme, pcr16 };
  if (flags.json) {
    printJson({ ok: true, ...image, model: named });
    return 0;
  }
  const rows = {
    ...(image && { architecture: image.architecture, ...image.measurements }),
    ...(named && { model: named.id, hash: named.hash, scheme: named.scheme }),
    ...(pcr16 && { pcr16 }),
  };
  print(...Object.entries(rows).map(([name, value]) => `${name.padEnd(12)}  ${value}`));
  return 0;
}

function inputsOf(path: string | undefined, flags: Flags): Pick<Flags, 'eif' | 'model'> {
  if (path === undefined) {
    if (flags.eif !== undefined || flags.model !== undefined) return flags;
    throw new InputError('USAGE', 'name an EIF or a model');
  }
  const kind = /\.eif$/i.test(path) ? 'eif' : 'model';
  if (flags[kind] === undefined) return { ...flags, [kind]: path };
  throw new InputError('USAGE', `give ${path} or --${kind}, and not both`);
}
