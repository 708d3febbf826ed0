// Reads a relay's RFC 6962 tree, and verifies what it gets.
import { expect } from 'vitest';
import { fromHex } from '../../protocol/bytes.js';
import { verifyTreeCheckpoint } from '../../protocol/tlog/checkpoint.js';
import { verifyCosignatures } from '../../protocol/tlog/cosignature.js';
import { readTreeProof, treeProofPath } from '../../protocol/tlog/messages.js';
import { verifyTreeInclusion } from '../../protocol/tlog/proofs.js';
import { hashLeaf, merkleRoot } from '../../protocol/tlog/tree.js';

/** `by` has the names of those of `witnesses` that cosigned it. */
function opened({ checkpointKey }, note, witnesses) {
  const checkpoint = verifyTreeCheckpoint(note, [checkpointKey]);
  const by = witnesses.filter(({ key }) => verifyCosignatures(checkpoint, [key]).length > 0);
  return { ...checkpoint, by: by.map(({ name }) => name) };
}

export async function latestCheckpoint(relay, witnesses = []) {
  return opened(relay, await (await fetch(`${relay.url}/tlog/checkpoint`)).text(), witnesses);
}

export async function provenCheckpoint(relay, query, witnesses = []) {
  const response = await fetch(relay.url + treeProofPath(query));
  const { checkpoint, paths } = readTreeProof(await response.text());
  const found = opened(relay, checkpoint, witnesses);
  for (const [at, hash] of (query.entries ?? []).entries())
    verifyTreeInclusion(hash, paths[at], found);
  return found;
}

/** The checkpoint is over the log's first 256 entries or fewer, and over nothing else. */
export async function expectTreeOfEntries(relay) {
  const { size, root } = await latestCheckpoint(relay);
  const { entries } = await (await fetch(`${relay.url}/log/entries?count=${size}`)).json();
  expect(root).toEqual(
    Uint8Array.from(merkleRoot(entries.map(({ hash }) => hashLeaf(fromHex(hash))))),
  );
  expect(size).toBeGreaterThan(0n);
}
