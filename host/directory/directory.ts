// What a relay publishes in its directory by itself, and what it takes from there.

import { isDeepStrictEqual } from 'node:util';
import { toActaJwk } from '../../protocol/acta/jwks.js';
import { EMPTY, equal } from '../../protocol/bytes.js';
import { toJwk } from '../../protocol/crypto/jwk.js';
import { PolicyError, ServiceError } from '../../protocol/errors.js';
import type { EventSink } from '../../protocol/events.js';
import { enclaveId } from '../../protocol/identity.js';
import { canonicalJson } from '../../protocol/json.js';
import { type Release, verifyReleases } from '../../protocol/releases.js';
import type { Clock } from '../../protocol/time.js';
import { enclaveLabel, RELAY_KEYS_LABEL, RELEASES_LABEL } from '../../verifier/directory/labels.js';
import type { TrustedEnclave } from '../../verifier/enclave.js';
import { currentRelease } from '../../verifier/enclave.js';
import type { Trust } from '../../verifier/trust.js';
import { withReleases } from '../../verifier/trust.js';
import type { RelayData } from '../data/folder.js';
import type { Route } from '../http/router.js';
import { type Backend, idleInterval, openBackend } from './backend.js';
import { startChores } from './chores.js';
import { type HeadSink, headLog } from './heads.js';
import { directoryRoutes } from './routes.js';

export interface DirectoryOptions {
  data: RelayData;
  trust: Trust;
  clock: Clock;
  events: EventSink;
}

export interface Directory {
  routes: Route[];
  /** It takes in revoked releases too: their enclaves may hold receipts that the log must get. */
  admissionTrust(): Promise<Trust>;
  /** For each appraisal from now on. */
  admit(trust: Trust): void;
  /** Publishes an admitted enclave's identity. A failure is retried, and holds up no receipt. */
  announce(enclave: TrustedEnclave): Promise<void>;
  /** Whether clients would refuse this enclave, so that others should get their requests. */
  isRevoked(id: string): boolean;
  close(): Promise<void>;
}

/** Relays that share a store race to publish the same things, and one of them is enough. */
function unlessTaken(error: unknown): void {
  if (!(error instanceof ServiceError && error.code === 'KT_VERSION_TAKEN')) throw error;
}

async function publishIfChanged(backend: Backend, label: Uint8Array, value: Uint8Array) {
  const latest = await backend.read(label);
  if (latest && equal(latest.value, value)) return;
  await backend.put(label, value, (latest?.version ?? -1) + 1).catch(unlessTaken);
}

/** Gives the label's greatest version. It never adds a second, which would revoke the enclave. */
async function publishIdentity(
  backend: Backend,
  id: string,
  identity: Uint8Array,
): Promise<number> {
  const latest = await backend.read(enclaveLabel(id));
  if (!latest) await backend.put(enclaveLabel(id), identity, 0).catch(unlessTaken);
  return latest?.version ?? 0;
}

function relayKeys({ logSigners, keyring }: RelayData, now: number): Uint8Array {
  return canonicalJson({
    logKeys: logSigners.map((key) => toJwk(key)),
    actaKeys: keyring.keys(now).map(toActaJwk),
  });
}

function isReleased(enclave: TrustedEnclave, releases: Release[]): boolean {
  try {
    return currentRelease(enclave, releases) !== undefined;
  } catch (error) {
    if (error instanceof PolicyError) return false;
    throw error;
  }
}

/** With `sink`, each new head goes into that log too. */
export function openDirectory(
  { data, trust: first, clock, events }: DirectoryOptions,
  sink?: HeadSink,
): Directory {
  let trust = first;
  const backend = openBackend(data.directory, data.store, clock);
  const heads = headLog(backend, data.store, sink);
  const enclaves = new Map<string, TrustedEnclave>();
  const revoked = new Set<string>();
  let releases: Release[] = [];
  let listsRead = 0;
  let publishedKeys = EMPTY;

  async function publish(): Promise<void> {
    const keys = relayKeys(data, clock());
    if (!equal(keys, publishedKeys)) await publishIfChanged(backend, RELAY_KEYS_LABEL, keys);
    publishedKeys = keys;
    for (const [id, { attestation, evidence }] of enclaves) {
      if ((await publishIdentity(backend, id, attestation.identity)) > 0) revoked.add(id);
      // An enclave that is still here is announced again with each renewal of its evidence.
      if (evidence.expiresAt < clock() && enclaves.get(id)?.evidence === evidence)
        enclaves.delete(id);
    }
    await backend.keepFresh();
  }

  /** If the newest list is invalid, the last good one stands, and the fault is reported. */
  async function readReleases(): Promise<void> {
    const { releaseKeys } = trust;
    if (!releaseKeys) return;
    const newest = await backend.read(RELEASES_LABEL);
    let fault: unknown;
    for (let list = newest; list; ) {
      try {
        releases = verifyReleases(backend.config, list, releaseKeys);
        break;
      } catch (error) {
        fault ??= error;
      }
      list =
        list.version > listsRead ? await backend.read(RELEASES_LABEL, list.version - 1) : undefined;
    }
    listsRead = (newest?.version ?? -1) + 1;
    if (fault) throw fault;
  }

  const chores = startChores(
    () => publish().then(readReleases).finally(heads.catchUp),
    idleInterval(backend.config),
    events,
  );
  const update: Backend['update'] = (request, asVersion) =>
    backend.update(request, asVersion).finally(() => {
      if (equal(request.label, RELAY_KEYS_LABEL)) publishedKeys = EMPTY;
      return chores.run();
    });
  return {
    routes: [...directoryRoutes({ ...backend, update }), heads.route],
    async admissionTrust() {
      if (!trust.releaseKeys) return trust;
      await chores.run();
      return withReleases(trust, releases);
    },
    admit(next) {
      // Lists that other keys have signed count for nothing now.
      if (!isDeepStrictEqual(next.releaseKeys, trust.releaseKeys)) [releases, listsRead] = [[], 0];
      trust = next;
    },
    announce(enclave) {
      enclaves.set(enclaveId(enclave.identity.signing_key), enclave);
      return chores.run();
    },
    isRevoked(id) {
      const enclave = trust.releaseKeys && enclaves.get(id);
      return revoked.has(id) || (enclave !== undefined && !isReleased(enclave, releases));
    },
    close: chores.stop,
  };
}
