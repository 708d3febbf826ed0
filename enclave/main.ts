// The entry of a production image. It has no simulator, no switch for plaintext, and takes no
// setting from the environment.
import { availableParallelism } from 'node:os';
import { formatAddress, parseAddress } from '../link/address.js';
import { randomBytes } from '../protocol/crypto/index.js';
import { InputError } from '../protocol/errors.js';
import { type EventSink, errorFields } from '../protocol/events.js';
import { type AwaitingEnclave, startAwaiting } from './arrival/daemon.js';
import { modelFields, type RunningEnclave, startEnclave } from './daemon.js';
import { readModel } from './model/files.js';
import { openPlatform } from './platform/open.js';
import { readSettings } from './settings.js';

const events: EventSink = (event, fields) => {
  console.error(JSON.stringify({ time: new Date().toISOString(), event, ...fields }));
};

async function start([name, address, settingsPath, ...rest]: string[]): Promise<
  RunningEnclave | AwaitingEnclave
> {
  if (!name || !address || !settingsPath || rest.length > 0)
    throw new InputError('USAGE', 'expected the arguments PLATFORM ADDRESS SETTINGS_FILE');
  const listen = parseAddress(address);
  const { model, hashScheme, workers, ...names } = await readSettings(settingsPath);
  const options = {
    ...names,
    platform: await openPlatform(name),
    listen,
    plaintext: false,
    workers: workers ?? availableParallelism(),
    clock: Date.now,
    random: randomBytes,
    events,
  };
  if (model !== undefined)
    return startEnclave({ ...options, model: await readModel(model, hashScheme) });
  const enclave = await startAwaiting(options);
  enclave.serving.then((service) => events('model_loaded', modelFields(service)));
  return enclave;
}

try {
  const enclave = await start(process.argv.slice(2));
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => enclave.close());
  const address = formatAddress(enclave.address);
  events('enclave_listening', { address, ...('identity' in enclave && modelFields(enclave)) });
} catch (error) {
  events('start_failed', errorFields(error));
  process.exitCode = 2;
}
