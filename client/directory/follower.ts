// A client's running view of the directory. It fetches proofs that stand alone, for bundles, and
// holds each against all that it has seen before.

import type { DirectoryProof } from '../../protocol/bundle.js';
import { equal, toHex } from '../../protocol/bytes.js';
import { InputError, PolicyError, VerificationError } from '../../protocol/errors.js';
import { enclaveId } from '../../protocol/identity.js';
import * as kt from '../../protocol/kt/index.js';
import { describeLabel } from '../../protocol/kt/label.js';
import { rightmostDistinguishedBefore } from '../../protocol/kt/traversal/distinguished.js';
import { monitorAsContact, updateHead } from '../../protocol/kt/user/monitoring.js';
import { lastOf, newestTimestamp, View } from '../../protocol/kt/user/state.js';
import { copyOf } from '../../protocol/recall.js';
import { directoryApi } from '../../protocol/remote/directory.js';
import type { RelayApi } from '../../protocol/remote/relay-api.js';
import type { Clock } from '../../protocol/time.js';
import { enclaveLabel, RELEASES_LABEL } from '../../verifier/directory/labels.js';
import type { Proofs } from '../../verifier/directory/proof.js';
import type { Trust } from '../../verifier/trust.js';
import { witnessHead } from '../log/witnessed.js';
import { checkWholeChain } from './release-chain.js';
import { parseState, serializeState, USER_STATE } from './state-file.js';

const MAX_RECHECK_MS = 10_000;

/** Where a client keeps what it has verified of the directory from one run to the next. */
export interface DirectoryMemory {
  /** What `save` was given last. */
  state?: string | undefined;
  /** If it throws, the client sends nothing. */
  save(state: string): void | Promise<void>;
}

export interface DirectoryFollower {
  /** How long a client may go on sending to an enclave before it asks about it again. */
  recheckMs: number;
  /** Asks the directory, for the decision to send. */
  current: Proofs;
  /** The proofs on which that decision rested, or newer ones if those are too old for a bundle. */
  forBundle(signingKey: Uint8Array): Promise<DirectoryProof>;
}

async function fetchProof(connection: kt.Connection, label: Uint8Array, size: number | undefined) {
  try {
    return await connection.transport.search({ last: undefined, label, version: undefined }, size);
  } catch (cause) {
    if (!(cause instanceof InputError && cause.code === 'NOT_FOUND')) throw cause;
    const problem = `the directory does not list ${describeLabel(label)}`;
    throw new PolicyError('NOT_IN_DIRECTORY', problem, { cause });
  }
}

/** Monitors each label as soon as a distinguished entry can settle one of its versions. */
async function monitorDue(connection: kt.Connection, start: kt.UserState): Promise<kt.UserState> {
  const { view, labels } = start;
  const tree = { config: connection.config, size: view.size };
  const settled = rightmostDistinguishedBefore(tree, view.timestamps, newestTimestamp(view)) ?? -1;
  let state = start;
  for (const { label, entries } of labels) {
    if (entries.some(({ position }) => position <= settled)) {
      state = await monitorAsContact(connection, state, label);
    }
  }
  return state;
}

async function search(connection: kt.Connection, before: kt.UserState, label: Uint8Array) {
  const { config, clock } = connection;
  const isNew = lastOf(before) === undefined;
  // The state moves to the newest head first. The proof must then be against that very head.
  const state = isNew ? before : await monitorDue(connection, await updateHead(connection, before));
  const response = await fetchProof(connection, label, lastOf(state));
  const alone = { ...state, view: kt.NEW_USER.view };
  const result = kt.verifySearch(config, alone, { label, version: undefined }, response, clock());
  if (!isNew && !equal(kt.encode(View, result.state.view), kt.encode(View, state.view))) {
    throw new VerificationError('KT_INCONSISTENT', 'the directory has signed two different logs');
  }
  return { ...result, proof: kt.encode(kt.SearchResponse(config), response) };
}

/** Gives undefined if the trust file pins no directory. */
export function followDirectory(
  relay: RelayApi,
  trust: Trust,
  clock: Clock,
  memory?: DirectoryMemory,
  witnessWaitMs?: number,
): DirectoryFollower | undefined {
  const { directory: config, releaseKeys } = trust;
  if (!config) return undefined;
  const connection = { config, clock, transport: directoryApi(relay, config) };
  const proofs = new Map<string, { proof: Uint8Array; at: number }>();
  let saved = memory?.state;
  let state = saved === undefined ? kt.NEW_USER : parseState(USER_STATE, config, saved);
  let witnessedSize = 0;
  let turn: Promise<unknown> = Promise.resolve();

  const kept = (label: Uint8Array): Uint8Array | undefined => {
    for (const [name, { at }] of proofs) {
      if (Math.abs(clock() - at) > config.maxBehind / 2) proofs.delete(name);
    }
    return proofs.get(toHex(label))?.proof;
  };

  async function keep(next: kt.UserState): Promise<void> {
    state = next;
    const text = memory && serializeState(USER_STATE, connection.config, state);
    if (text !== undefined && text !== saved) await memory?.save(text);
    saved = text;
  }

  async function refresh(label: Uint8Array): Promise<Uint8Array> {
    const at = clock();
    const found = await search(connection, state, label);
    await keep(found.state);
    // The proof stands alone, so only here does a list meet all the versions before it.
    if (releaseKeys && equal(label, RELEASES_LABEL))
      await keep(await checkWholeChain(connection, found, releaseKeys));
    // The state only ever extends, so a size names one head.
    const { view } = found.state;
    if (view.size !== witnessedSize) await witnessHead(relay, trust, view, witnessWaitMs);
    witnessedSize = view.size;
    proofs.set(toHex(label), { proof: found.proof, at });
    return found.proof;
  }

  /** One search at a time, since each builds on the state that the last one left. */
  function inTurn(task: () => Uint8Array | Promise<Uint8Array>): Promise<Uint8Array> {
    const done = turn.then(task);
    turn = done.catch(() => {});
    return done;
  }

  const recent = (label: Uint8Array) => kept(label) ?? inTurn(() => kept(label) ?? refresh(label));
  return {
    recheckMs: Math.min(MAX_RECHECK_MS, config.maxBehind / 10),
    current: (_, label) => inTurn(() => refresh(label)),
    // Copies, since the bundle goes to the caller.
    forBundle: async (signingKey) => ({
      enclave: copyOf(await recent(enclaveLabel(enclaveId(signingKey)))),
      releases: releaseKeys && copyOf(await recent(RELEASES_LABEL)),
    }),
  };
}
