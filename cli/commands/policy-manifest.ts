import type { Command } from 'commander';
import { thumbprint } from '../../protocol/acta/dpop.js';
import { parseJwks } from '../../protocol/acta/jwks.js';
import { signManifest, verifyManifests } from '../../protocol/acta/manifest.js';
import { InputError, isRejection } from '../../protocol/errors.js';
import { parseJson } from '../../protocol/json.js';
import { readAs, readPrivateKey } from '../io/acta.js';
import { repeatable } from '../io/config.js';
import { readText } from '../io/input.js';
import { printJson } from '../io/output.js';
import { examples } from '../options/common.js';

/** They travel in a header with each request. */
const KEPT_VERSIONS = 4;

interface Flags {
  key: string;
  previous?: string;
  bind?: string[];
}

export function declare(command: Command): void {
  command
    .argument('<version>', 'such as 1.0.0')
    .requiredOption('--key <file>', 'the agent\'s Ed25519 key, as from "acta keygen"')
    .option('--previous <file>', 'the earlier versions')
    .option('--bind <file>', "let this JWK Set's keys sign the agent's proofs", repeatable(String))
    .addHelpText(
      'after',
      examples('airlock policy manifest 1.0.0 --key agent.key > manifest.json'),
    );
}

export async function run(version: string, { key, previous, bind = [] }: Flags): Promise<number> {
  const signer = await readPrivateKey(key);
  if (signer.algorithm !== 'EdDSA')
    throw new InputError('KEY_INVALID', "an agent's key must be Ed25519");
  const earlier = previous === undefined ? [] : [await readAs(previous, parseJson)].flat();
  const authKeys = (await Promise.all(bind.map(readThumbprints))).flat();
  try {
    const previousVersion = previous === undefined ? undefined : verifyManifests(earlier).version;
    const fields = { version, previousVersion, authKeys, createdAt: Date.now() };
    const chain = [...earlier, signManifest(fields, signer)].slice(-KEPT_VERSIONS);
    verifyManifests(chain);
    printJson(chain.length === 1 ? chain[0] : chain);
    return 0;
  } catch (cause) {
    if (!isRejection(cause)) throw cause;
    throw new InputError('USAGE', `cannot sign this manifest: ${cause.message}`, { cause });
  }
}

async function readThumbprints(path: string): Promise<string[]> {
  const thumbprints = parseJwks(await readText(path)).flatMap(({ algorithm, publicKey }) =>
    algorithm === 'ML-DSA-65' ? [] : thumbprint({ algorithm, publicKey }),
  );
  if (thumbprints.length > 0) return thumbprints;
  throw new InputError('KEY_INVALID', `${path} has no Ed25519 or P-256 key`);
}
