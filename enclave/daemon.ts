import { createServer, type Socket } from 'node:net';
import type { Address } from '../link/address.js';
import { listen } from '../link/sockets.js';
import { waitUntil } from '../link/wait.js';
import { toHex } from '../protocol/bytes.js';
import { type EventFields, errorFields } from '../protocol/events.js';
import type { Identity } from '../protocol/identity.js';
import { bootEnclave, type Enclave, type EnclaveSettings } from './enclave.js';
import { LinkServer, type LinkServerOptions } from './link-server.js';
import { discard, type ModelFiles } from './model/files.js';
import { type LoadOptions, loadModel } from './model/load.js';
import { ModelPool, type PoolOptions } from './model/workers/pool.js';

const MAX_CONNECTIONS = 8;
const RENEWAL_CHECK_MS = 10_000;
const TALLY_SECONDS = 60;
const DRAIN_MS = 10_000;

export interface EnclaveOptions
  extends EnclaveSettings,
    LinkServerOptions,
    PoolOptions,
    Omit<LoadOptions, 'workers'> {
  /** Its large files are emptied once the runtime has its own copy. */
  model: ModelFiles;
  listen: Address;
  /** How often the enclave signs a count of its receipts. */
  tallySeconds?: number | undefined;
}

/** An enclave that runs its model. */
export interface Service {
  readonly identity: Identity;
  readonly task: string;
  /** Finishes the work in hand, and waits up to `drainMs` for its receipts and final tally to be logged. */
  close(drainMs?: number): Promise<void>;
  accept(socket: Socket): Promise<void>;
}

export interface RunningEnclave extends Service {
  readonly address: Address;
}

export async function startEnclave(options: EnclaveOptions): Promise<RunningEnclave> {
  const service = await startService(options);
  const door = await openDoor(options, service.accept).catch(async (error: unknown) => {
    await service.close(0);
    throw error;
  });
  const close = (drainMs?: number): Promise<void> => service.close(drainMs).finally(door.close);
  return { ...service, address: door.address, close };
}

/** The enclave listens and the relay dials: the enclave never opens a connection of its own. */
export async function openDoor(
  options: Pick<EnclaveOptions, 'listen' | 'events'>,
  accept: Service['accept'],
): Promise<{ address: Address; close(): void }> {
  const server = createServer(accept);
  server.maxConnections = MAX_CONNECTIONS;
  const address = await listen(server, options.listen);
  server.on('error', (error) => options.events('accept_failed', errorFields(error)));
  return { address, close: () => void server.close() };
}

/** What an event says of the model. */
export function modelFields({ identity, task }: Service): EventFields {
  return { model: identity.model_id, task, modelHash: toHex(identity.model_hash) };
}

export async function startService(options: EnclaveOptions): Promise<Service> {
  const model = await loadModel(options.model.contents, options);
  discard(options.model.contents);
  if (!options.sealed) for (const guess of model.guesses) options.events('model_guess', { guess });
  const pool = await ModelPool.start(model, options);
  try {
    return serve(await bootEnclave(options.model, pool, options), pool, options);
  } catch (error) {
    await pool.close();
    throw error;
  }
}

function serve(enclave: Enclave, pool: ModelPool, options: EnclaveOptions): Service {
  const { events } = options;
  const link = new LinkServer(enclave, options);
  const renewals = setInterval(() => {
    enclave.standing.renewIfDue().then(
      () => link.announce(),
      (error: unknown) => events('renewal_failed', errorFields(error)),
    );
  }, RENEWAL_CHECK_MS);
  const tallies = setInterval(
    () => link.sendTally(),
    (options.tallySeconds ?? TALLY_SECONDS) * 1000,
  );

  return {
    accept: (socket) => link.accept(socket),
    identity: enclave.identity,
    task: pool.metadata.task,
    async close(drainMs = DRAIN_MS) {
      const deadline = performance.now() + drainMs;
      const { unacknowledged } = enclave.receipts;
      enclave.stop();
      link.sendStopping();
      // A stream can outlast any drain, and the second half is for its receipt.
      await waitUntil(enclave.finished, drainMs / 2);
      link.cutGenerations();
      await waitUntil(enclave.finished, deadline - performance.now());
      link.sendTally();
      await waitUntil(
        () => unacknowledged.length === 0 && !link.awaitsFarewell,
        deadline - performance.now(),
      );
      if (unacknowledged.length > 0) events('receipts_unlogged', { count: unacknowledged.length });
      clearInterval(tallies);
      clearInterval(renewals);
      link.close();
      await pool.close();
    },
  };
}
