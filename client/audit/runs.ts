import type { LogSource } from '../../protocol/chunks.js';
import { type Chunk, chunkPath, chunksOf, decodeChunk } from '../../protocol/chunks.js';
import { entryKind } from '../../protocol/log-entry.js';
import type { EvidenceIndex } from '../../verifier/audit/evidence-index.js';
import type { Examine, Fact, Run } from '../../verifier/audit/facts.js';

/** How many chunks are being fetched or examined while one is replayed. */
const LOOKAHEAD = 16;

type ExaminedRun = Run & { facts: Fact[] };

/** Gives the log's chunks in order, each with its facts. */
export async function* examinedRuns(
  log: LogSource,
  total: bigint,
  evidence: EvidenceIndex,
  examine: Examine,
): AsyncGenerator<ExaminedRun> {
  // A run is examined only once all evidence up to its end has been indexed.
  async function read(chunk: Chunk, earlier: Promise<Run> | undefined): Promise<Run> {
    const [bytes, previous] = await Promise.all([log.get(chunkPath(chunk)), earlier]);
    const entries = decodeChunk(chunk, bytes);
    for (const [offset, entry] of entries.entries())
      if (entryKind(entry) === 'attestation') evidence.add(chunk.first + BigInt(offset), entry);
    return { first: chunk.first, entries, before: previous?.entries.at(-1) };
  }

  const pending: Promise<ExaminedRun>[] = [];
  let last: Promise<Run> | undefined;
  for (const chunk of chunksOf('entries', total)) {
    last = read(chunk, last);
    const examined = last.then(async (run) => ({
      ...run,
      facts: await examine(run, evidence.find),
    }));
    // A failure is thrown when its turn comes.
    examined.catch(() => {});
    if (pending.push(examined) > LOOKAHEAD) yield* pending.splice(0, 1);
  }
  yield* pending;
}
