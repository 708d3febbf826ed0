// A sealed model's key file. It is age's own, with the model's hash in a comment.
import { bech32 } from '@scure/base';
import type { ModelKey } from '../../client/unlock.js';
import { fromHex, toHex } from '../../protocol/bytes.js';
import { InputError } from '../../protocol/errors.js';
import { MODEL_KEY_BYTES } from '../../protocol/model-key.js';
import { readText } from './input.js';

const PREFIX = 'age-secret-key-';
const MODEL = /^#\s*model:\s*(.*)$/i;

export function ageIdentity(key: Uint8Array): string {
  return bech32.encodeFromBytes(PREFIX, key).toUpperCase();
}

export function modelKeyText(key: Uint8Array, modelHash: Uint8Array): string {
  return `# model: ${toHex(modelHash)}\n${ageIdentity(key)}`;
}

/** No error quotes the file. */
export async function readModelKey(path: string): Promise<ModelKey> {
  const invalid = (fault: string): InputError => new InputError('KEY_INVALID', `${path} ${fault}`);
  const lines = (await readText(path)).split(/[\r\n]+/).map((line) => line.trim());
  const [identity, ...more] = lines.filter((line) => line !== '' && !line.startsWith('#'));
  const decoded = identity === undefined ? undefined : bech32.decodeUnsafe(identity);
  const key = decoded?.prefix === PREFIX ? bech32.fromWordsUnsafe(decoded.words) : undefined;
  if (key?.length !== MODEL_KEY_BYTES || more.length > 0)
    throw invalid(
      'must hold one whole line that begins AGE-SECRET-KEY-1, as `model seal` writes it',
    );
  const hashes = lines.flatMap((line) => MODEL.exec(line)?.[1] ?? []);
  if (hashes.length > 1 || hashes.some((hash) => !/^[\da-f]{64}$/i.test(hash)))
    throw invalid('must name one model at most, as "# model:" and 64 hex digits');
  return { key, modelHash: hashes[0] === undefined ? undefined : fromHex(hashes[0]) };
}
