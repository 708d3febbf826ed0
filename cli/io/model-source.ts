// The model that a relay hands to enclaves: a path on its disk, sealed or not.
import { stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { graphOf } from '../../enclave/arrival/parcel.js';
import { discard, type ModelFiles, readModel, WEIGHTS } from '../../enclave/model/files.js';
import type { ModelSource } from '../../host/delivery/courier.js';
import type { DeliveryOptions } from '../../host/delivery/deliveries.js';
import type { Offer } from '../../link/delivery.js';
import { isSealed, readListing, sealedPath } from '../../packager/sealed.js';
import { InputError, messageOf } from '../../protocol/errors.js';

export async function readDelivery(
  path: string | undefined,
  kms = false,
): Promise<DeliveryOptions> {
  if (path?.startsWith('hf:'))
    throw new InputError(
      'USAGE',
      `a relay never downloads; run airlock model pull ${path} --out DIR, and give it DIR`,
    );
  if (path === undefined || !isSealed(path)) {
    if (kms) throw new InputError('USAGE', '--kms needs --model with a sealed model');
    return { model: path === undefined ? undefined : await readPlain(path) };
  }
  const { files, kms: key, ...named } = await readListing(path);
  const model = await sourceOf({ ...named, sealed: true }, files, (name) => sealedPath(path, name));
  if (!kms) return { model };
  if (key === undefined)
    throw new InputError('USAGE', `--kms does not apply: ${path} was sealed without --kms-key`);
  return { model, kms: (await import('../../host/delivery/kms.js')).kmsAsker(key) };
}

/** The files under the names that an enclave takes them by. Throws if it could not take them. */
export function asDelivered({ contents, scheme }: ModelFiles): {
  scheme: Offer['scheme'];
  files: ReadonlyMap<string, Uint8Array>;
} {
  const { graph, files } = contents;
  if (scheme === 'sha256-concat')
    throw new InputError(
      'USAGE',
      'sha256-concat covers no names, so it is only for a model in an image',
    );
  if (scheme === 'sha256-single')
    return { scheme, files: new Map([...files.values()].map((bytes) => [WEIGHTS, bytes])) };
  if (graph.endsWith('.onnx') && graphOf(files) === graph) return { scheme, files };
  const message = `an enclave could not tell that ${graph} is the graph; name it ${WEIGHTS}`;
  throw new InputError('MODEL_INVALID', message);
}

async function readPlain(path: string): Promise<ModelSource> {
  const model = await readModel(path);
  const { scheme, files } = asDelivered(model);
  discard(model.contents);
  const folder = (await stat(path)).isDirectory() ? path : dirname(path);
  return sourceOf(
    { name: model.id, hash: model.hash, scheme, sealed: false },
    [...files.keys()],
    (name) => (scheme === 'sha256-single' ? path : join(folder, name)),
  );
}

async function sourceOf(
  offer: Omit<Offer, 'files'>,
  names: readonly string[],
  pathOf: (name: string) => string,
): Promise<ModelSource> {
  try {
    const files = await Promise.all(
      names.map(async (name) => ({ name, size: (await stat(pathOf(name))).size })),
    );
    return { offer: { ...offer, files }, paths: names.map(pathOf) };
  } catch (cause) {
    const message = `cannot read the model ${offer.name}: ${messageOf(cause)}`;
    throw new InputError('MODEL_INVALID', message, { cause });
  }
}
