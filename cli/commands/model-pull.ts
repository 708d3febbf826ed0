import { loadModel } from '../../enclave/model/load.js';
import { save } from '../../packager/folder.js';
import { toHex } from '../../protocol/bytes.js';
import { type ModelFlags, readNamedModel } from '../io/model.js';
import { print, printJson } from '../io/output.js';

interface Flags extends ModelFlags {
  out: string;
  json?: boolean;
}

export async function run(model: string, flags: Flags): Promise<number> {
  const files = await readNamedModel(model, flags);
  // A model that would be refused is refused here, and not in an enclave that has no console.
  const { guesses, close } = await loadModel(files.contents);
  close();
  await save(flags.out, files);
  const { revision, scheme } = files;
  const hash = toHex(files.hash);
  if (flags.json)
    printJson({
      ok: true,
      code: null,
      out: flags.out,
      revision,
      hash,
      scheme,
      checks: [],
      warnings: guesses,
    });
  else {
    print(
      `Wrote ${flags.out}`,
      ...(revision ? [`  revision  ${revision}`] : []),
      `  hash      ${hash}`,
      ...guesses.map((guess) => `Guess: ${guess}`),
    );
  }
  return 0;
}
