import { createServer } from 'node:http';
import type { Address } from '../link/address.js';
import { errorFields } from '../link/events.js';
import { listen } from '../link/sockets.js';
import { waitUntil } from '../link/wait.js';
import { issuerId } from '../protocol/acta/envelope.js';
import { equal } from '../protocol/bytes.js';
import type { NamedKey } from '../protocol/crypto/jwk.js';
import type { Trust } from '../verifier/trust.js';
import type { RelayData } from './data-folder.js';
import { inferenceRoutes } from './http/inference.js';
import { keyRoutes } from './http/keys.js';
import { logRoutes } from './http/log.js';
import { router } from './http/router.js';
import { Ledger } from './log/ledger.js';
import { Prover } from './log/prover.js';
import { type ConnectionOptions, connectEnclave } from './upstream/connection.js';

const DRAIN_MS = 10_000;
const TIMEOUTS = {
  headersTimeout: 10_000,
  requestTimeout: 60_000,
  connectionsCheckingInterval: 5000,
};

export interface RelayOptions extends Omit<ConnectionOptions, 'ledger'> {
  /** The relay closes the store when it stops, or fails to start. */
  data: RelayData;
  enclave: Address;
  listen: Address;
}

export interface RunningRelay {
  readonly address: Address;
  /** The relay's own trust with its public keys added: what a client needs. */
  readonly clientTrust: Trust;
  /** Settles with the first attempt to admit the enclave. The relay keeps trying either way. */
  readonly firstAttempt: Promise<void>;
  /** Stops listening, and finishes the requests in hand. */
  close(): Promise<void>;
}

export async function startRelay(options: RelayOptions): Promise<RunningRelay> {
  const { trust, events, clock } = options;
  const { store, logSigner, actaSigner } = options.data;
  const logKey: NamedKey = { algorithm: logSigner.algorithm, publicKey: logSigner.publicKey };
  const actaKey: NamedKey = {
    algorithm: actaSigner.algorithm,
    publicKey: actaSigner.publicKey,
    kid: issuerId(actaSigner.publicKey),
  };

  const server = createServer(TIMEOUTS);
  const address = await listen(server, options.listen).catch(async (error: unknown) => {
    await store.close();
    throw error;
  });
  server.on('error', (error) => events('accept_failed', errorFields(error)));

  const ledger = new Ledger({ store, logKey: logKey.publicKey, actaSigner, clock });
  const prover = new Prover(store, logSigner);
  const connection = connectEnclave(options.enclave, { ...options, ledger });
  const routes = [
    ...inferenceRoutes(connection, prover),
    ...keyRoutes(connection, actaKey),
    ...logRoutes(store, prover),
  ];
  server.on('request', router(routes, events));

  return {
    address,
    clientTrust: {
      ...trust,
      logKeys: including(trust.logKeys, logKey),
      actaKeys: including(trust.actaKeys, actaKey),
    },
    firstAttempt: connection.firstAttempt,
    async close() {
      let closed = false;
      server.close(() => {
        closed = true;
      });
      await waitUntil(() => {
        server.closeIdleConnections();
        return closed && connection.idle();
      }, DRAIN_MS);
      server.closeAllConnections();
      await ledger.idle();
      await connection.close();
      await ledger.idle();
      await store.close();
    },
  };
}

function including<Key extends { publicKey: Uint8Array }>(
  keys: readonly Key[],
  key: Key,
): readonly Key[] {
  return keys.some(({ publicKey }) => equal(publicKey, key.publicKey)) ? keys : [...keys, key];
}
