import type { Tls } from '../../host/http/server.js';
import type { Limits } from '../../host/limits.js';
import { type Address, formatAddress } from '../../link/address.js';
import { InputError } from '../../protocol/errors.js';
import { readText, readTrust } from '../io/input.js';
import { print, printEvent } from '../io/output.js';
import { serveRelay } from '../serve-relay.js';
import { stopSignal } from '../stop-signal.js';

interface Flags extends Limits {
  enclave?: Address[];
  trust?: string;
  data?: string;
  store?: string;
  policy?: string;
  open?: boolean;
  host: string;
  port: number;
  pcs?: string;
  pcsRootCrl?: string;
  tlsCert?: string;
  tlsKey?: string;
}

export async function run(flags: Flags): Promise<number> {
  const { enclave = missing('enclave'), trust, data, host, port } = flags;
  checkFlags(flags, enclave);
  const stopped = stopSignal();
  const relay = await serveRelay(data || missing('data'), {
    enclaves: enclave,
    store: flags.store,
    // Node takes an empty host to mean every interface.
    listen: { kind: 'tcp', host: host || missing('host'), port },
    tls: await readTls(flags),
    policy: flags.policy,
    open: flags.open,
    pcs:
      (flags.pcs ?? flags.pcsRootCrl) === undefined
        ? undefined
        : { url: flags.pcs ?? missing('pcs'), rootCrlUrl: flags.pcsRootCrl },
    limits: flags,
    trust: await readTrust(trust || missing('trust')),
    events: printEvent,
  });
  printEvent('relay_listening', { url: relay.url });
  print(`Relay listening on ${relay.url}`, `Trust file for clients: ${relay.trustPath}`);
  await stopped;
  printEvent('relay_draining');
  await relay.close();
  printEvent('relay_stopped');
  return 0;
}

function missing(name: string): never {
  throw new InputError('USAGE', `give --${name}, as a flag or in the config file`);
}

function checkFlags({ maxBodyBytes, maxBufferedBytes }: Flags, enclaves: Address[]): void {
  if (new Set(enclaves.map(formatAddress)).size < enclaves.length)
    throw new InputError('USAGE', '--enclave names one address twice');
  if (maxBufferedBytes < maxBodyBytes)
    throw new InputError('USAGE', '--max-buffered-bytes is less than --max-body-bytes');
}

async function readTls({ tlsCert, tlsKey }: Flags): Promise<Tls | undefined> {
  if (tlsCert === undefined && tlsKey === undefined) return undefined;
  const tls = {
    cert: await readText(tlsCert ?? missing('tls-cert')),
    key: await readText(tlsKey ?? missing('tls-key')),
  };
  // Node would start without them, and fail each handshake.
  if (tls.cert && tls.key) return tls;
  throw new InputError('CONFIG_INVALID', `${tls.cert ? tlsKey : tlsCert} is empty`);
}
