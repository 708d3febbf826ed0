import type { Server } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../link/address.js';
import { listen } from '../link/sockets.js';
import { waitUntil } from '../link/wait.js';
import { toHex } from '../protocol/bytes.js';
import type { NamedKey } from '../protocol/crypto/jwk.js';
import { errorFields } from '../protocol/events.js';
import { including } from '../protocol/lists.js';
import type { NoteKey } from '../protocol/tlog/keys.js';
import type { Trust } from '../verifier/trust.js';
import { type CollateralOptions, collateralSource } from './collateral/source.js';
import type { RelayData } from './data/folder.js';
import { withLaterKeys } from './data/log-keys.js';
import { operatorCheck } from './data/token.js';
import { Deliveries, type DeliveryOptions } from './delivery/deliveries.js';
import { deliveryRoutes } from './delivery/routes.js';
import { openDirectory } from './directory/directory.js';
import type { AccessLog } from './http/access-log.js';
import { router } from './http/router.js';
import { createHttpServer, Seats, type Tls } from './http/server.js';
import { type IsProxy, trustedProxies } from './http/source.js';
import { withOwnKeys } from './keyring.js';
import { type Limits, withDefaultLimits } from './limits.js';
import { Ledger } from './log/ledger.js';
import { Prover } from './log/prover.js';
import { createMetrics, type Metrics } from './metrics.js';
import { type Access, openAccess } from './policy/access.js';
import { checkExposure } from './policy/exposure.js';
import { actaRoutes } from './routes/acta.js';
import { enclaveRoutes } from './routes/enclaves.js';
import { explorerRoutes } from './routes/explorer.js';
import { policyGuard } from './routes/guard.js';
import { inferenceRoutes } from './routes/inference.js';
import { keyRoutes } from './routes/keys.js';
import { logRoutes } from './routes/log.js';
import { modelRoutes } from './routes/models.js';
import { statusRoutes } from './routes/status.js';
import { tlogRoutes } from './routes/tlog.js';
import type { ConnectionOptions } from './upstream/connection.js';
import { Fleet } from './upstream/fleet.js';
import {
  openWitnessedLog,
  type WitnessedLog,
  type WitnessOptions,
  withOrigin,
} from './witnesses/open.js';

/** How long the last callers get to fetch the rest of their proofs. */
const LINGER_MS = 500;

export interface RelayOptions
  extends Omit<
      ConnectionOptions,
      'ledger' | 'limits' | 'directory' | 'addCollateral' | 'renewEvidence' | 'deliveries'
    >,
    DeliveryOptions,
    CollateralOptions,
    WitnessOptions {
  /** The relay closes the store when it stops, or fails to start. */
  data: RelayData;
  /** The enclaves to admit. */
  trust: Trust;
  enclaves: readonly Address[];
  listen: Address;
  limits?: Partial<Limits> | undefined;
  tls?: Tls | undefined;
  /** A Cedar file, or a folder of them. Without one, everyone is allowed. */
  policy?: string | undefined;
  /** Lets a relay with no policy listen beyond loopback. */
  open?: boolean | undefined;
  /** The origins whose pages may call the relay. */
  cors?: readonly string[] | undefined;
  /** The addresses and networks of reverse proxies, whose X-Forwarded-For is believed. */
  trustedProxy?: readonly string[] | undefined;
  /** Its opener closes it. */
  accessLog?: AccessLog | undefined;
  /** Adds to the explorer a box to try the model, which takes its trust from the relay. */
  tryBox?: boolean | undefined;
}

/** What a running relay can change. */
export type Admission = Pick<RelayOptions, 'trust' | 'enclaves' | 'model' | 'kms'>;

export interface RunningRelay {
  readonly address: Address;
  /** The relay's own trust with its public keys added: what a client needs. */
  readonly clientTrust: Trust;
  /** The key of its checkpoints, whose name is the log's origin. */
  readonly checkpointKey: NoteKey;
  /** Settles with the first attempt to admit the enclaves. The relay keeps trying either way. */
  readonly firstAttempt: Promise<void>;
  /** Reads the policy again. If it throws, the old one is still in force. */
  reloadPolicy(): Promise<void>;
  /** Puts these in force, and gives the new trust for clients. */
  admit(admission: Admission): Trust;
  /** Refuses new requests, finishes those in hand, and logs a tally from each enclave. */
  close(): Promise<void>;
}

export async function startRelay(options: RelayOptions): Promise<RunningRelay> {
  const { trust, events, clock, cors, accessLog } = options;
  const { folder, store, logSigner, logSigners, keyring } = options.data;
  const limits = withDefaultLimits(options.limits);
  const [{ algorithm, publicKey } = logSigner] = logSigners;
  const firstKey: NamedKey = { algorithm, publicKey };
  const metrics = createMetrics();
  const ledger = new Ledger({ store, keyring, clock, onCommit: metrics.onCommit });
  const { access, server, address, isProxy, witnessed } = await open(
    options,
    ledger,
    limits,
    metrics,
  );
  const checkpointKey = witnessed.prover.key;

  const prover = new Prover(store, logSigner);
  const addCollateral = collateralSource(options);
  const { hurry } = witnessed.checkpoints;
  const directory = openDirectory(options, options.witnesses && { ledger, hurry });
  const deliveries = new Deliveries({ ...options, addCollateral });
  const fleet = new Fleet(options.enclaves, {
    ...options,
    ledger,
    directory,
    limits,
    addCollateral,
    deliveries,
    renewEvidence: logSigners.length > 1,
  });
  const seats = new Seats(limits.maxConnections);
  metrics.watch(store, fleet, seats);
  const guard = options.policy === undefined ? undefined : policyGuard(access, prover);
  const forClients = (trust: Trust): Trust => ({
    ...trust,
    logKeys: withLaterKeys(
      withOrigin(
        including(trust.logKeys, firstKey, (key) => toHex(key.publicKey)),
        { ...checkpointKey, publicKey },
      ),
      folder,
      checkpointKey.name,
    ),
    actaKeys: withOwnKeys(trust.actaKeys, keyring.keys(clock())),
    directory: options.data.directory.config,
  });
  const clientTrust = forClients(trust);
  const routes = [
    ...inferenceRoutes(fleet, prover, guard),
    ...modelRoutes(fleet),
    ...keyRoutes(fleet),
    ...enclaveRoutes(fleet, events),
    ...deliveryRoutes(deliveries),
    ...actaRoutes(access, ledger, options),
    ...logRoutes(store, prover, fleet),
    ...tlogRoutes(store, witnessed),
    ...directory.routes,
    ...explorerRoutes(fleet, clientTrust, options),
    ...statusRoutes(fleet, store, metrics.registry),
  ];
  const observe = metrics.onRequest;
  const isOperator = operatorCheck(folder, clock);
  server.on(
    'request',
    router(routes, { limits, seats, isProxy, isOperator, events, observe, cors, accessLog }),
  );

  const firstAttempt = fleet.firstAttempt();
  firstAttempt.catch(() => {});
  return {
    address,
    clientTrust,
    checkpointKey,
    firstAttempt,
    reloadPolicy: access.reload,
    admit(next) {
      const published = forClients(next.trust);
      directory.admit(next.trust);
      deliveries.replace(next);
      fleet.dial(next.enclaves);
      return published;
    },
    async close() {
      witnessed.checkpoints.drain();
      await drain(server, fleet, limits.drainMs);
      await ledger.idle();
      await fleet.close();
      await access.close();
      await directory.close();
      await ledger.idle();
      await witnessed.checkpoints.close();
      await store.close();
    },
  };
}

/** The policy is in force, and in the log, before anyone can connect. */
async function open(
  options: RelayOptions,
  ledger: Ledger,
  limits: Limits,
  { registry }: Metrics,
): Promise<{
  access: Access;
  server: Server;
  address: Address;
  isProxy: IsProxy;
  witnessed: WitnessedLog;
}> {
  let access: Access | undefined;
  let witnessed: WitnessedLog | undefined;
  try {
    checkExposure(options);
    const isProxy = trustedProxies(options.trustedProxy);
    const server = createHttpServer(limits, options.tls, isProxy);
    witnessed = await openWitnessedLog(options.data, { ...options, registry });
    access = await openAccess(ledger, options);
    const address = await listen(server, options.listen);
    server.on('error', (error) => options.events('accept_failed', errorFields(error)));
    return { access, server, address, isProxy, witnessed };
  } catch (error) {
    await access?.close();
    await witnessed?.checkpoints.close();
    await options.data.store.close();
    throw error;
  }
}

/** The listener stays open for the first part, so that callers get a 503 and not a refused connection. */
async function drain(server: Server, fleet: Fleet, drainMs: number): Promise<void> {
  const deadline = performance.now() + drainMs;
  const until = (done: () => boolean): Promise<boolean> =>
    waitUntil(done, deadline - performance.now());
  fleet.drain();
  // A stream can outlast any drain, and the second half is for its receipt.
  const cut = setTimeout(() => {
    for (const { session } of fleet.connected()) session.stopGenerations();
  }, drainMs / 2);
  if (!fleet.idle() && (await until(() => fleet.idle()))) await sleep(LINGER_MS);
  clearTimeout(cut);
  // A tally that fails leaves its enclave's tail open, which an audit reports.
  for (const { session } of fleet.connected()) session.count().catch(() => {});
  let closed = false;
  server.close(() => {
    closed = true;
  });
  await until(() => {
    server.closeIdleConnections();
    return closed && fleet.idle();
  });
  server.closeAllConnections();
}
