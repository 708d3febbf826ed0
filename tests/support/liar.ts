// An enclave whose keys were stolen: it signs whatever answer it likes, in a proof that verifies.

import { DEFAULT_TOLERANCE } from '../../cli/replay/compare.js';
import { replayBundle } from '../../cli/replay/replay.js';
import { readModel } from '../../enclave/model/files.js';
import { serializeBundle } from '../../protocol/bundle.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { bodyOf, openModel } from './models.js';
import { allow, forgeBundle, forgeEnclave, trust } from './proofs.js';

export const SALT = '5a'.repeat(16);

export async function liarWith(path) {
  const [files, model] = [await readModel(path), await openModel(path)];
  const identity = { model_id: 'm', model_hash: files.hash, model_hash_scheme: files.scheme };
  const enclave = await forgeEnclave({ identity });
  const version = enclave.identity.model_version;

  async function sign(asked, answered) {
    const [request, response] = [bodyOf(asked), bodyOf(answered)];
    const hashes = { request_hash: sha256(request), response_hash: sha256(response) };
    const receipt = enclave.receipt(hashes);
    const envelope = allow(receipt, { model: 'm' });
    return { ...(await forgeBundle(enclave, { receipt, envelope })), request, response };
  }
  const replayOf = (bundle, options) =>
    replayBundle(serializeBundle(bundle), {
      readModel: (scheme) => readModel(path, scheme),
      loadModel: async () => ({ ...model, close() {} }),
      tolerance: DEFAULT_TOLERANCE,
      ...options,
    });
  const job = (request, route, salt = SALT) => ({
    body: bodyOf(request),
    name: 'm',
    version,
    path: route,
    salt,
  });
  return {
    model,
    job,
    sign,
    replayOf,
    trust: { ...trust, models: [files.hash] },
    honest: async (request, route) => Buffer.from((await model.run(job(request, route))).response),
    replay: async (request, response, options) => replayOf(await sign(request, response), options),
  };
}

export function reword(response, from, to) {
  const text = response.toString('latin1');
  const edited = text.replace(from, to);
  if (edited === text) throw new Error(`${from} changes nothing in ${text.slice(0, 600)}`);
  return Buffer.from(edited, 'latin1');
}
