import { equal } from '../../protocol/bytes.js';
import type { LogSource } from '../../protocol/chunks.js';
import { VerificationError } from '../../protocol/errors.js';
import type { TreeHead } from '../../protocol/tlog/proofs.js';
import { EMPTY_FRONTIER, extendFrontier, foldPeaks } from '../../protocol/tlog/tree.js';
import { areOneTree, headOf } from '../log/both-trees.js';

/** Builds the RFC 6962 tree from the entries, and holds it against checkpoints that the log signed. */
export class CosignedTreeCheck {
  readonly #log: LogSource;
  readonly #signed: readonly TreeHead[];
  #frontier = EMPTY_FRONTIER;

  constructor(log: LogSource, signed: readonly (TreeHead | undefined)[]) {
    this.#log = log;
    this.#signed = signed.filter((head) => head !== undefined);
  }

  append(leaves: readonly Uint8Array[]): void {
    if (this.#signed.length === 0) return;
    for (const leaf of leaves) {
      this.#frontier = extendFrontier(this.#frontier, leaf).frontier;
      const { size, peaks } = this.#frontier;
      for (const head of this.#signed)
        if (head.size === size && !equal(head.root, foldPeaks(peaks))) throw forked(head);
    }
  }

  /** A live log has often grown between its two checkpoints. */
  async finish(): Promise<void> {
    const whole = headOf(this.#frontier);
    for (const head of this.#signed)
      if (head.size > whole.size && !(await areOneTree(this.#log, whole, head))) throw forked(head);
  }
}

function forked({ size }: TreeHead): VerificationError {
  const message = `the log's key signed an RFC 6962 tree of ${size} entries that these entries do not give`;
  return new VerificationError('LOG_FORKED', message);
}
