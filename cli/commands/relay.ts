import type { Address } from '../../link/address.js';
import { InputError } from '../../protocol/errors.js';
import { readTrust } from '../io/input.js';
import { print, printEvent } from '../io/output.js';
import { serveRelay } from '../serve-relay.js';
import { stopSignal } from '../stop-signal.js';

interface Flags {
  enclave: Address;
  trust: string;
  data: string;
  host: string;
  port: number;
}

export async function run({ enclave, trust, data, host, port }: Flags): Promise<number> {
  // Node takes an empty host to mean every interface.
  if (host === '') throw new InputError('USAGE', '--host is empty');
  const stopped = stopSignal();
  const relay = await serveRelay(data, {
    enclave,
    listen: { kind: 'tcp', host, port },
    trust: await readTrust(trust),
    events: printEvent,
  });
  print(`Relay listening on ${relay.url}`, `Trust file for clients: ${relay.trustPath}`);
  await stopped;
  await relay.close();
  return 0;
}
