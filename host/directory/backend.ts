// The directory's log, whether this process keeps it or a Third-Party Manager does.

import { InputError, ServiceError } from '../../protocol/errors.js';
import * as kt from '../../protocol/kt/index.js';
import { logRoot } from '../../protocol/kt/log-tree.js';
import { readTree, takeSnapshot } from '../../protocol/kt/prover/log.js';
import { contents, versionCounts } from '../../protocol/kt/prover/tables.js';
import { type DirectoryApi, managerApi } from '../../protocol/remote/directory.js';
import { relayApi } from '../../protocol/remote/relay-api.js';
import type { Clock } from '../../protocol/time.js';
import type { DirectoryHead } from '../../protocol/tlog/directory-head.js';
import { RELAY_KEYS_LABEL } from '../../verifier/directory/labels.js';
import { ANY_TIME } from '../../verifier/directory/proof.js';
import type { DirectorySetup } from '../data/directory-settings.js';
import type { Store } from '../store/store.js';
import { keyValueStore } from './key-value.js';

/** An enclave's admission waits for the manager, and must not time out on its account. */
const MANAGER_TIMEOUT_MS = 10_000;

export interface Backend extends DirectoryApi {
  config: kt.Configuration;
  /** One version of a label, by default the greatest. Undefined if there is none. */
  read(
    label: Uint8Array,
    version?: number,
  ): Promise<{ version: number; value: Uint8Array } | undefined>;
  /** Rejects with KT_VERSION_TAKEN unless the value becomes version `asVersion`. */
  put(label: Uint8Array, value: Uint8Array, asVersion: number): Promise<unknown>;
  keepFresh(): Promise<unknown>;
  /** The head that the directory had at `size`, by default the present one. */
  head(size?: number): Promise<DirectoryHead>;
}

/** An idle log gets a new entry at this age, so that no client finds its head stale. */
export function idleInterval({ maxBehind }: kt.Configuration): number {
  return maxBehind / 5;
}

export function ownBackend(log: kt.Log): Backend {
  const { config, store } = log;
  const keepFresh = () => kt.keepFresh(log, idleInterval(config));
  const service = kt.logService(log);
  return {
    config,
    keepFresh,
    // A timer is late after the machine has slept, so a reader too can set off a fresh head.
    search: (request, atSize) => keepFresh().then(() => service.search(request, atSize)),
    monitor: (request) => keepFresh().then(() => service.monitor(request)),
    update: service.update,
    audit: (from) => kt.proveAudit(log, from),
    submitAuditorHead: (head) => kt.acceptAuditorHead(log, head),
    put: (label, value, asVersion) => kt.append(log, [{ label, value, asVersion }]),
    async head(atSize) {
      const { size } = await takeSnapshot(log, undefined, atSize);
      return { size, root: logRoot(await readTree(store, size)) };
    },
    async read(label, wanted) {
      const count = (await versionCounts.find(store, label)) ?? 0;
      const version = wanted ?? count - 1;
      if (version < 0 || version >= count) return undefined;
      return { version, value: (await contents.get(store, { label, version })).value };
    },
  };
}

function remoteManager(url: string, config: kt.Configuration): kt.Manager {
  const relay = relayApi(url, fetch);
  const post: typeof relay.post = (path, headers, body) =>
    relay.post(path, headers, body, AbortSignal.timeout(MANAGER_TIMEOUT_MS)).catch((cause) => {
      // Clients read this, so it does not give the manager's address.
      throw new ServiceError('KT_UNAVAILABLE', "the directory's manager does not answer", {
        cause,
      });
    });
  return managerApi({ ...relay, post }, config);
}

function managedBackend(options: kt.OperatorOptions, clock: Clock): Backend {
  const { config, manager } = options;
  const transport = kt.serviceOperator(options);
  return {
    ...transport,
    config,
    keepFresh: async () => {},
    audit: manager.audit,
    async submitAuditorHead() {
      throw new InputError('BAD_REQUEST', 'this log has no third-party auditor');
    },
    put: (label, value, asVersion) =>
      transport.update({ last: undefined, label, value }, asVersion),
    // A manager shows a head only with a proof, and this label is the first that a relay publishes.
    async head(atSize) {
      const query = { label: RELAY_KEYS_LABEL, version: undefined };
      const response = await transport.search({ ...query, last: undefined }, atSize);
      const { view } = kt.verifySearch(config, kt.NEW_USER, query, response, ANY_TIME).state;
      if (view.size === (atSize ?? view.size)) return { size: view.size, root: logRoot(view) };
      throw new ServiceError('KT_UNAVAILABLE', "the directory's manager shows another head");
    },
    read: (label, version) =>
      kt
        .searchLabel({ config, transport, clock }, kt.NEW_USER, label, version)
        .catch((error: unknown) => {
          if (error instanceof InputError && error.code === 'NOT_FOUND') return undefined;
          throw error;
        }),
  };
}

export function openBackend(setup: DirectorySetup, relayStore: Store, clock: Clock): Backend {
  const store = keyValueStore(relayStore);
  if ('vrfKey' in setup) return ownBackend(kt.openLog({ ...setup, store, clock }));
  const manager = remoteManager(setup.managerUrl, setup.config);
  return managedBackend({ ...setup, store, manager }, clock);
}
