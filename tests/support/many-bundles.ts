import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { serializeBundle } from '../../protocol/bundle.js';
import { utf8 } from '../../protocol/bytes.js';
import { forgeBundle, forgeEnclave } from './proofs.js';

/** Writes the proofs of `count` inferences, with another answer in number `bad`. Gives their paths. */
export async function writeBundles(folder, count, bad) {
  const enclave = await forgeEnclave();
  const paths = [];
  for (let at = 0; at < count; at++) {
    const bundle = await forgeBundle(enclave, { claims: { sequence_number: BigInt(at) } });
    if (at === bad) bundle.response = utf8('another answer');
    paths.push(join(folder, `proof-${at}.json`));
    writeFileSync(paths[at], serializeBundle(bundle));
  }
  return paths;
}
