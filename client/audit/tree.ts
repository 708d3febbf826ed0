import { equal } from '../../protocol/bytes.js';
import type { LogSource } from '../../protocol/chunks.js';
import { chunkPath, chunksOf, decodeChunk } from '../../protocol/chunks.js';
import { VerificationError } from '../../protocol/errors.js';
import {
  type Accumulator,
  appendLeaf,
  EMPTY_ACCUMULATOR,
  sameState,
} from '../../protocol/mmr/accumulator.js';
import { leafCount } from '../../protocol/mmr/indices.js';

/** Builds the MMR again from its leaves, and holds it against the log's nodes and signed states. */
export class TreeCheck {
  readonly #served: AsyncIterator<Uint8Array[], undefined>;
  readonly #checkpoint: Accumulator;
  readonly #known: Accumulator | undefined;
  #nodes: Uint8Array[] = [];
  #at = 0;
  #state = EMPTY_ACCUMULATOR;

  /** `known` is an earlier state that the log must have passed through. */
  constructor(log: LogSource, checkpoint: Accumulator, known: Accumulator | undefined) {
    this.#served = nodeChunks(log, checkpoint.size);
    this.#checkpoint = checkpoint;
    this.#known = known;
  }

  /** Throws at the first difference. */
  async append(
    leaves: readonly Uint8Array[],
    onState: (state: Accumulator) => void,
  ): Promise<void> {
    for (const leaf of leaves) {
      const { accumulator, nodes } = appendLeaf(this.#state, leaf);
      for (const [offset, node] of nodes.entries()) {
        if (this.#at === this.#nodes.length) {
          this.#nodes = (await this.#served.next()).value ?? [];
          this.#at = 0;
        }
        const served = this.#nodes[this.#at++];
        if (served && equal(served, node)) continue;
        const message = `node ${this.#state.size + BigInt(offset)} is not the hash that entry ${leafCount(this.#state.size)} gives`;
        throw new VerificationError('LOG_INCONSISTENT', message);
      }
      this.#state = accumulator;
      onState(accumulator);
      if (accumulator.size === this.#known?.size && !sameState(accumulator, this.#known))
        throw new VerificationError('LOG_FORKED', 'the log does not begin with the saved state');
    }
  }

  finish(): void {
    if (!sameState(this.#state, this.#checkpoint))
      throw new VerificationError('LOG_INCONSISTENT', 'the entries do not give the signed peaks');
    if (this.#known && this.#known.size > this.#state.size)
      throw new VerificationError('LOG_ROLLED_BACK', 'the log is shorter than the saved state');
  }
}

async function* nodeChunks(log: LogSource, size: bigint): AsyncGenerator<Uint8Array[], undefined> {
  for (const chunk of chunksOf('nodes', size))
    yield decodeChunk(chunk, await log.get(chunkPath(chunk)));
}
