import { createServer } from 'node:net';
import type { Address } from '../link/address.js';
import { listen } from '../link/sockets.js';
import { waitUntil } from '../link/wait.js';
import { errorFields } from '../protocol/events.js';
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

export interface RunningEnclave {
  readonly address: Address;
  readonly identity: Identity;
  readonly task: string;
  /** Finishes the work in hand, and waits up to `drainMs` for its receipts and final tally to be logged. */
  close(drainMs?: number): Promise<void>;
}

/** The enclave listens and the relay dials: the enclave never opens a connection of its own. */
export async function startEnclave(options: EnclaveOptions): Promise<RunningEnclave> {
  const model = await loadModel(options.model.contents, options);
  discard(options.model.contents);
  for (const guess of model.guesses) options.events('model_guess', { guess });
  const pool = await ModelPool.start(model, options);
  try {
    return await serve(await bootEnclave(options.model, pool, options), pool, options);
  } catch (error) {
    await pool.close();
    throw error;
  }
}

async function serve(
  enclave: Enclave,
  pool: ModelPool,
  options: EnclaveOptions,
): Promise<RunningEnclave> {
  const { events } = options;
  const link = new LinkServer(enclave, options);
  const server = createServer((socket) => link.accept(socket));
  server.maxConnections = MAX_CONNECTIONS;
  const address = await listen(server, options.listen);
  server.on('error', (error) => events('accept_failed', errorFields(error)));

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
    address,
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
      server.close();
      link.close();
      await pool.close();
    },
  };
}
