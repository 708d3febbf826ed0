// Enclaves that start with no model, and sealed models for them.
import { join } from 'node:path';
import { ageIdentity } from '../../cli/io/model-key.js';
import { asDelivered, readDelivery } from '../../cli/io/model-source.js';
import { startAwaiting } from '../../enclave/arrival/daemon.js';
import { readModel } from '../../enclave/model/files.js';
import { seal } from '../../packager/seal.js';
import { randomBytes } from '../../protocol/crypto/index.js';
import { keyFromSeed } from '../../protocol/model-key.js';
import { simulate } from '../../simulator/hardware.js';
import { testHardware } from './stack.js';

export async function awaitingEnclave(hardware = testHardware(), options = {}) {
  const events = [];
  const enclave = await startAwaiting({
    platform: simulate(hardware).platform,
    plaintext: false,
    listen: { kind: 'tcp', host: '127.0.0.1', port: 0 },
    workers: 1,
    clock: hardware.clock,
    random: randomBytes,
    events: (event, fields) => events.push({ event, ...fields }),
    ...options,
  });
  return { ...enclave, hardware, events };
}

/** Gives the relay's `model`, and the owner's `key` and `modelHash`. */
export async function sealedModel(parent, path) {
  const [folder, seed, read] = [join(parent, 'sealed'), randomBytes(32), await readModel(path)];
  const key = keyFromSeed(seed);
  const { scheme, files } = asDelivered(read);
  await seal(folder, { name: read.id, hash: read.hash, scheme }, files, ageIdentity(key));
  return { ...(await readDelivery(folder)), folder, seed, key, modelHash: read.hash };
}
