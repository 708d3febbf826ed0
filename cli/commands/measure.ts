import type { Command } from 'commander';
import { toHex } from '../../protocol/bytes.js';
import { InputError } from '../../protocol/errors.js';
import { type ModelFlags, readNamedModel } from '../io/model.js';
import { print, printJson } from '../io/output.js';
import { examples, hashSchemeOption, jsonOption, MODEL_HELP } from '../options/common.js';
import { quantizeOption, withChoices } from '../options/model.js';
import { measureEif } from '../setup/eif.js';

interface Flags extends ModelFlags {
  eif?: string;
  model?: string;
  json?: boolean;
}

export function declare(command: Command): void {
  withChoices(command)
    .argument('[path]', 'a file that ends in .eif, or else a model')
    .option('--eif <file>', 'an enclave image of any name; - for standard input')
    .option('--model <path>', MODEL_HELP)
    .addOption(quantizeOption())
    .addOption(hashSchemeOption())
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples('airlock measure airlock.eif', 'airlock measure models/spam-classifier'),
    );
}

export async function run(path: string | undefined, flags: Flags): Promise<number> {
  const { eif, model } = inputsOf(path, flags);
  const image = eif === undefined ? undefined : await measureEif(eif);
  const files = model === undefined ? undefined : await readNamedModel(model, flags);
  const named = files && { id: files.id, hash: toHex(files.hash), scheme: files.scheme };
  if (flags.json) {
    printJson({ ok: true, ...image, model: named });
    return 0;
  }
  const rows = {
    ...(image && { architecture: image.architecture, ...image.measurements }),
    ...(named && { model: named.id, hash: named.hash, scheme: named.scheme }),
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
