import { join } from 'node:path';
import { noteOrigin } from '../host/data/checkpoint-key.js';
import { openDataFolder } from '../host/data/folder.js';
import { replaceFile } from '../host/files.js';
import { type AccessLogOptions, openAccessLog } from '../host/http/access-log.js';
import { type Admission, type RelayOptions, type RunningRelay, startRelay } from '../host/relay.js';
import { formatAddress } from '../link/address.js';
import { randomBytes } from '../protocol/crypto/index.js';
import { errorFields } from '../protocol/events.js';
import { serializeTrust, type Trust, withModel } from '../verifier/trust.js';
import { optimiseEarly } from './optimise-early.js';
import { reloadSignal } from './reload-signal.js';

export interface ServedRelay extends RunningRelay {
  url: string;
  trustPath: string;
}

/** To give a relay a model is to admit it, unless signed releases say which models there are. */
function admitting({ trust, model }: Pick<RelayOptions, 'trust' | 'model'>): Trust {
  if (model === undefined || trust.releaseKeys) return trust;
  return { ...trust, models: withModel(trust.models, model.offer.hash) };
}

export interface ServeOptions
  extends Omit<RelayOptions, 'data' | 'clock' | 'random' | 'accessLog'> {
  accessLog?: AccessLogOptions | undefined;
  store?: string | undefined;
  /** Reads again, on SIGHUP, whom to admit. */
  reread?: (() => Promise<Admission>) | undefined;
}

/** Starts a relay on `folder`, and writes there the trust file that its clients need. */
export async function serveRelay(folder: string, options: ServeOptions): Promise<ServedRelay> {
  const reloadWith = reloadSignal();
  const accessLog =
    options.accessLog && openAccessLog(options.accessLog, { ...options, clock: Date.now });
  const relay = await startRelay({
    ...options,
    accessLog,
    trust: admitting(options),
    data: await openDataFolder(folder, options.store, options.events),
    collateralFolder: join(folder, 'collateral'),
    clock: Date.now,
    random: randomBytes,
  });
  const trustPath = join(folder, 'trust.json');
  try {
    await replaceFile(trustPath, serializeTrust(relay.clientTrust));
    await noteOrigin(folder, relay.checkpointKey.name);
  } catch (error) {
    await relay.close();
    throw error;
  }

  async function readmit(): Promise<void> {
    if (options.reread === undefined) return;
    try {
      const next = await options.reread();
      await replaceFile(
        trustPath,
        serializeTrust(relay.admit({ ...next, trust: admitting(next) })),
      );
      options.events('admission_reloaded', { enclaves: next.enclaves.map(formatAddress).join() });
    } catch (error) {
      options.events('admission_reload_failed', errorFields(error));
    }
  }
  // In turn, so that an earlier reading never lands on a later one.
  let readmitted = Promise.resolve();
  reloadWith(() => {
    accessLog?.reopen();
    readmitted = readmitted.then(readmit);
    return relay.reloadPolicy();
  });
  optimiseEarly();
  const url = formatAddress(relay.address).replace('tcp:', options.tls ? 'https:' : 'http:');
  return { ...relay, trustPath, url, close: () => relay.close().finally(accessLog?.close) };
}
