import type { Signer } from '../../protocol/crypto/index.js';
import { InputError } from '../../protocol/errors.js';
import { signTreeCheckpoint, type TreeCheckpoint } from '../../protocol/tlog/checkpoint.js';
import type { NoteKey } from '../../protocol/tlog/keys.js';
import {
  proveTreeConsistency,
  proveTreeInclusion,
  type TreePath,
} from '../../protocol/tlog/proofs.js';
import {
  encodeEntryBundle,
  TILE_HEIGHT,
  TILE_WIDTH,
  type Tile,
  tileEnd,
} from '../../protocol/tlog/tiles.js';
import { foldPeaks, type SubtreeReader } from '../../protocol/tlog/tree.js';
import type { Store } from '../store/store.js';
import { completeTree, readEntryHashes, readRow, subtreeReader } from './subtrees.js';

/** Signs and proves in the RFC 6962 tree. Like the MMR's prover, it sees only what is durable. */
export class TreeProver {
  readonly key: NoteKey;
  readonly #store: Store;
  readonly #signer: Signer;
  readonly #read: SubtreeReader;

  constructor(store: Store, key: NoteKey, signer: Signer) {
    this.key = key;
    this.#store = store;
    this.#signer = signer;
    this.#read = subtreeReader(store);
  }

  async size(): Promise<bigint> {
    return (await completeTree(this.#store)).size;
  }

  /** Of the log as it is now, with no cosignature. */
  async checkpoint(): Promise<TreeCheckpoint> {
    const { size, peaks } = await completeTree(this.#store);
    return signTreeCheckpoint({ size, root: foldPeaks(peaks) }, this.key, this.#signer);
  }

  /** `size` is that of a checkpoint. */
  inclusion(number: bigint, size: bigint): Promise<TreePath> {
    return proveTreeInclusion(this.#read, number, size);
  }

  async consistency(from: bigint, to: bigint): Promise<Uint8Array[]> {
    await this.requireSize(to);
    return proveTreeConsistency(this.#read, from, to);
  }

  async requireSize(size: bigint): Promise<void> {
    const present = await this.size();
    if (size <= present) return;
    throw new InputError('BAD_REQUEST', `the log has ${present} entries, fewer than ${size}`);
  }

  /** Undefined until the tree holds all of the tile. */
  async tile(tile: Tile): Promise<Uint8Array | undefined> {
    if (tileEnd(tile) > (await this.size())) return undefined;
    const { level, width } = tile;
    const index = tile.index * BigInt(TILE_WIDTH);
    if (level === 'entries')
      return encodeEntryBundle(await readEntryHashes(this.#store, index, width));
    return Buffer.concat(await readRow(this.#store, { height: level * TILE_HEIGHT, index }, width));
  }
}
