// An enclave that starts with no model, and takes one from its relay.
import type { Address } from '../../link/address.js';
import { type EnclaveOptions, openDoor, type Service, startService } from '../daemon.js';
import { Receiver } from './receiver.js';

export interface AwaitingEnclave extends Pick<Service, 'close'> {
  readonly address: Address;
  /** Resolves once it runs a model. */
  readonly serving: Promise<Service>;
}

export async function startAwaiting(
  options: Omit<EnclaveOptions, 'model'>,
): Promise<AwaitingEnclave> {
  const register = await options.platform.openRegister();
  let service: Service | undefined;
  let closed = false;
  let onService: (started: Service) => void;
  const serving = new Promise<Service>((resolve) => {
    onService = resolve;
  });
  const receiver = new Receiver({
    ...options,
    register,
    async start(model, sealed) {
      const started = await startService({ ...options, model, sealed });
      if (closed) return started.close(0);
      service = started;
      return onService(started);
    },
  });
  const door = await openDoor(options, (socket) => (service ?? receiver).accept(socket));
  return {
    address: door.address,
    serving,
    async close(drainMs) {
      closed = true;
      receiver.close();
      await service?.close(drainMs);
      door.close();
    },
  };
}
