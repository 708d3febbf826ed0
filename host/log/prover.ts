import { recentResults } from '../../protocol/cache.js';
import type { Checkpoint } from '../../protocol/checkpoint.js';
import type { Signer } from '../../protocol/crypto/index.js';
import { InputError } from '../../protocol/errors.js';
import { signLogHead } from '../../protocol/log-head.js';
import { type Accumulator, readAccumulator } from '../../protocol/mmr/accumulator.js';
import { type ConsistencyProof, proveConsistency } from '../../protocol/mmr/consistency.js';
import { sealState, signConsistencyReceipt } from '../../protocol/mmr/consistency-receipt.js';
import { type Node, proveInclusion } from '../../protocol/mmr/inclusion.js';
import { encodeInclusionReceipt, sealPeak } from '../../protocol/mmr/inclusion-receipt.js';
import type { Seal } from '../../protocol/mmr/receipt.js';
import type { StoreReader } from '../store/store.js';
import type { LoggedEntry } from './appender.js';
import { logStepper, type Stepper } from './stepper.js';

const CACHED_SEALS = 256;

/** Signs the log's receipts. It sees only what is durable, so it never signs what a crash could undo. */
export class Prover {
  readonly #store: StoreReader;
  readonly #signer: Signer;
  readonly #seals = new Map<bigint, Seal>();
  /** The answers of one commit share a checkpoint. */
  readonly #stateSeals = recentResults<Seal>(CACHED_SEALS);
  readonly step: Stepper;

  constructor(store: StoreReader, signer: Signer) {
    this.#store = store;
    this.#signer = signer;
    this.step = logStepper(store, {
      ofPeak: (peak) => this.#seal(peak),
      ofState: (state) => this.#stateSeals(String(state.size), () => sealState(state, signer)),
    });
  }

  /** For the leaf at node `index`, in the log of `size`, by default the present one. */
  async inclusionReceipt(index: bigint, size?: bigint): Promise<Uint8Array> {
    const { proof, peak } = await proveInclusion(
      this.#store.nodes,
      index,
      await this.#reached(size),
    );
    return encodeInclusionReceipt(proof, this.#seal(peak));
  }

  /** For an entry that has just been logged. It reads nothing from the store. */
  async firstReceipt({ index, tree }: Pick<LoggedEntry, 'index' | 'tree'>): Promise<Uint8Array> {
    const { proof, peak } = tree.paths.prove(index);
    return encodeInclusionReceipt(proof, this.#seal(peak));
  }

  checkpoint(): Promise<Checkpoint> {
    return this.consistencyReceipt(0n, []);
  }

  /** The present state, signed over an auditor's challenge. */
  async head(challenge: Uint8Array): Promise<Uint8Array> {
    const state = await readAccumulator(this.#store.nodes, await this.#store.size());
    return signLogHead(state, challenge, this.#signer);
  }

  /** A chain of proofs from size `from`, through each of `via`, to `to`, by default the present size. */
  async consistencyReceipt(
    from: bigint,
    via: readonly bigint[],
    to?: bigint,
  ): Promise<Accumulator & { receipt: Uint8Array }> {
    const latest = await readAccumulator(this.#store.nodes, await this.#reached(to));
    const proofs: ConsistencyProof[] = [];
    for (const size of [...via, latest.size]) {
      proofs.push(
        await proveConsistency(
          this.#store.nodes,
          proofs.at(-1)?.size2 ?? from,
          await this.#reached(size),
        ),
      );
    }
    return { ...latest, receipt: signConsistencyReceipt(proofs, latest, this.#signer) };
  }

  async #reached(size: bigint | undefined): Promise<bigint> {
    const present = await this.#store.size();
    if (size === undefined || size <= present) return size ?? present;
    throw new InputError('BAD_REQUEST', `the log has ${present} nodes, fewer than ${size}`);
  }

  #seal(peak: Node): Seal {
    const cached = this.#seals.get(peak.index);
    if (cached !== undefined) return cached;
    if (this.#seals.size >= CACHED_SEALS) this.#seals.clear();
    const seal = sealPeak(peak, this.#signer);
    this.#seals.set(peak.index, seal);
    return seal;
  }
}
