// Fetches the log's entries that hold heads of the directory. It verifies nothing.
import type { DirectoryProof } from '../../protocol/bundle.js';
import type { LogSource } from '../../protocol/chunks.js';
import * as kt from '../../protocol/kt/index.js';
import { RefusalError } from '../../protocol/remote/refusal.js';
import { directoryHeadPath } from '../../protocol/tlog/directory-head.js';
import type { Trust } from '../../verifier/trust.js';

/** A head lasts for many calls, and its entry never changes. */
const KEPT = 8;
const recent = new WeakMap<LogSource, Map<number, Uint8Array>>();

/** The sizes of the heads under which a bundle's proofs stand. */
export function headSizes(
  { directory: config }: Trust,
  proofs: DirectoryProof | undefined,
): number[] {
  if (!config || !proofs) return [];
  const sizes = [proofs.enclave, proofs.releases].flatMap((proof) => {
    const head =
      proof && kt.decode(kt.SearchResponse(config), proof, "the directory's proof").fullTreeHead;
    return head?.type === 'updated' ? head.treeHead.treeSize : [];
  });
  return [...new Set(sizes)];
}

/** Leaves out those that the relay does not have. */
export async function fetchHeadEntries(
  log: LogSource,
  sizes: readonly number[],
): Promise<Uint8Array[]> {
  const known = recent.get(log) ?? new Map<number, Uint8Array>();
  recent.set(log, known);
  const entries: Uint8Array[] = [];
  for (const size of sizes) {
    const entry = known.get(size) ?? (await log.get(directoryHeadPath(size)).catch(unlessAbsent));
    if (entry === undefined) continue;
    if (!known.has(size) && known.size >= KEPT) known.clear();
    known.set(size, entry);
    entries.push(entry);
  }
  return entries;
}

function unlessAbsent(error: unknown): undefined {
  if (error instanceof RefusalError && error.status === 404) return undefined;
  throw error;
}
