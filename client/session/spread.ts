// A request is encrypted to one enclave, so the relay cannot spread a client's calls. A client whose
// calls overlap does that itself, over further enclaves that it appraises as it did the first.
import { equal } from '../../protocol/bytes.js';
import { PolicyError } from '../../protocol/errors.js';
import { decodeIdentity, enclaveId } from '../../protocol/identity.js';
import type { TrustedEnclave } from '../../verifier/enclave.js';
import { fetchOffer, type Offer } from './collect.js';
import { type Appraised, appraiseOffer, type Context, isWithin, recheck } from './enclaves.js';
import { hasStaleKey, type Sent } from './send.js';

/** How often a busy client asks whether there are more. */
const SEARCH_MS = 60_000;
/** How many it looks at, the first included. */
const MAX_SEEN = 16;
/** A peer that fails at once has no calls in hand, and would draw them all. */
const REST_MS = 1000;

interface Peer {
  enclave: TrustedEnclave;
  checkedAt: number;
}

/** The peers of one appraisal. They go with it: after its hour, or when any of them is stale. */
interface Pool {
  peers: Peer[];
  /** The ids of the first, the peers, and those that are genuine but will not do. */
  seen: Set<string>;
  soughtAt: number;
  tending: boolean;
}

const nameOf = ({ attestation }: Offer): string =>
  enclaveId(decodeIdentity(attestation.identity).signing_key);

export class Spread {
  readonly #context: Context;
  readonly #recheckMs: number;
  readonly #pools = new WeakMap<Appraised, Pool>();
  readonly #inHand = new WeakMap<TrustedEnclave, number>();
  readonly #failedAt = new WeakMap<TrustedEnclave, number>();

  constructor(context: Context) {
    this.#context = context;
    this.#recheckMs = context.directory?.recheckMs ?? Infinity;
  }

  /** `first`, or a peer of it that has fewer of this client's calls. It never waits for a peer. */
  choose(first: Appraised): TrustedEnclave {
    if (this.#load(first) === 0) return first;
    const now = this.#context.clock();
    const pool = this.#poolOf(first, now);
    let best: TrustedEnclave = first;
    for (const { enclave, checkedAt } of pool.peers) {
      if (!isWithin(this.#recheckMs, checkedAt, now)) continue;
      if (isWithin(REST_MS, this.#failedAt.get(enclave) ?? -Infinity, now)) continue;
      if (this.#load(enclave) < this.#load(best)) best = enclave;
    }
    if (!pool.tending) void this.#tend(first, pool, now);
    return best;
  }

  /** As `during`, for the wait until the relay replies. */
  async sending(enclave: TrustedEnclave, sending: Promise<Sent>): Promise<Sent> {
    const sent = await this.during(enclave, sending);
    if (sent.reply.status >= 500 || hasStaleKey(sent))
      this.#failedAt.set(enclave, this.#context.clock());
    return sent;
  }

  /** Counts a call against `enclave` until `work` settles. */
  during<T>(enclave: TrustedEnclave, work: Promise<T>): Promise<T> {
    const add = (step: number): void => void this.#inHand.set(enclave, this.#load(enclave) + step);
    add(1);
    return work.finally(() => add(-1));
  }

  #load(enclave: TrustedEnclave): number {
    return this.#inHand.get(enclave) ?? 0;
  }

  #poolOf(first: Appraised, now: number): Pool {
    const pool = this.#pools.get(first) ?? {
      peers: [],
      seen: new Set([enclaveId(first.identity.signing_key)]),
      soughtAt: first.hasPeers ? -Infinity : now,
      tending: false,
    };
    this.#pools.set(first, pool);
    return pool;
  }

  /** No call depends on it, so a failure only means that fewer enclaves get calls. */
  async #tend(first: Appraised, pool: Pool, now: number): Promise<void> {
    pool.tending = true;
    // Early, so that a sound peer does not drop out while it is asked about.
    for (const peer of pool.peers) {
      if (!isWithin(this.#recheckMs / 2, peer.checkedAt, now)) await this.#recheck(pool, peer);
    }
    if (!isWithin(SEARCH_MS, pool.soughtAt, now)) {
      pool.soughtAt = now;
      await this.#seek(first, pool).catch(() => {});
    }
    pool.tending = false;
  }

  async #recheck(pool: Pool, peer: Peer): Promise<void> {
    const now = this.#context.clock();
    try {
      await recheck(this.#context, peer.enclave);
      peer.checkedAt = now;
    } catch {
      // The directory may only have been out of reach, so the next search looks at it afresh.
      pool.peers = pool.peers.filter((other) => other !== peer);
      pool.seen.delete(enclaveId(peer.enclave.identity.signing_key));
    }
  }

  /** As with the first, one that is not allowed is passed over, and a forged one ends the search. */
  async #seek({ identity }: Appraised, pool: Pool): Promise<void> {
    const { relay, clock } = this.#context;
    const target = { model: identity.model_id, version: identity.model_version };
    for (let looks = pool.seen.size; looks < MAX_SEEN; looks++) {
      const known = [...pool.seen];
      // With no challenge the question costs the enclave nothing, and its answer is only a hint.
      if (pool.seen.has(nameOf(await fetchOffer(relay, undefined, target, known)))) return;
      const checkedAt = clock();
      let name: string | undefined;
      try {
        const enclave = await appraiseOffer(this.#context, target, async (challenge) => {
          const offer = await fetchOffer(relay, challenge, target, known);
          name = nameOf(offer);
          return offer.attestation;
        });
        const isNew = !known.includes(enclaveId(enclave.identity.signing_key));
        // A version is only a name, and one client's answers should all come from one model.
        if (isNew && equal(enclave.identity.model_hash, identity.model_hash))
          pool.peers.push({ enclave, checkedAt });
      } catch (error) {
        if (!(error instanceof PolicyError)) throw error;
      }
      if (name !== undefined) pool.seen.add(name);
    }
  }
}
