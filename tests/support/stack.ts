// A simulated enclave and a relay in this process, with their parts open to a test.
import { join } from 'node:path';
import { createClient } from '../../client/session/client.js';
import { startEnclave } from '../../enclave/daemon.js';
import { readModel } from '../../enclave/model/files.js';
import { nitroPlatform } from '../../enclave/platform/nitro.js';
import { openDataFolder } from '../../host/data/folder.js';
import { startRelay } from '../../host/relay.js';
import { randomBytes } from '../../protocol/crypto/index.js';
import { simulatedNsm } from '../../simulator/nitro.js';
import { createRoot } from '../../simulator/root.js';
import { trustIn } from '../../simulator/simulator.js';
import { ROOT } from './data.js';

export const SPAM_MODEL = join(ROOT, 'models/spam-classifier');
const LOOPBACK = { kind: 'tcp', host: '127.0.0.1', port: 0 };

export function testHardware(overrides = {}) {
  const pcrs = new Map([0, 1, 2].map((index) => [index, new Uint8Array(48).fill(index + 1)]));
  const { clock = Date.now } = overrides;
  return { root: createRoot(clock()), pcrs, clock, ...overrides };
}

/** `options` override those of `startEnclave`, except that `model` is a path. */
export async function testEnclave({
  model = SPAM_MODEL,
  hardware = testHardware(),
  ...options
} = {}) {
  const files = await readModel(model);
  const events = [];
  const enclave = await startEnclave({
    model: files,
    platform: nitroPlatform(simulatedNsm(hardware)),
    plaintext: true,
    listen: LOOPBACK,
    workers: 1,
    clock: hardware.clock,
    random: randomBytes,
    events: (event, fields) => events.push({ event, ...fields }),
    ...options,
  });
  return { ...enclave, hardware, events, trust: trustIn(hardware, files.hash) };
}

/** `options` override those of `startRelay`. It does not wait for the enclave's admission. */
export async function testRelay(folder, enclave, options = {}) {
  const events = [];
  const data = options.data ?? (await openDataFolder(folder));
  const relay = await startRelay({
    data,
    enclaves: [enclave.address],
    trust: enclave.trust,
    listen: LOOPBACK,
    clock: enclave.hardware.clock,
    random: randomBytes,
    events: (event, fields) => events.push({ event, ...fields }),
    ...options,
  });
  return { ...relay, data, events, url: `http://127.0.0.1:${relay.address.port}` };
}

export async function testStack(folder, options = {}) {
  const enclave = await testEnclave(options.enclave);
  const relay = await testRelay(folder, enclave, options.relay);
  await relay.firstAttempt;
  const { url, clientTrust: trust } = relay;
  const client = createClient({ url, trust, clock: enclave.hardware.clock });
  const close = async () => {
    await relay.close();
    await enclave.close(0);
  };
  return { enclave, relay, url, trust, client, close };
}
