// That a bundle's three entries are in a history that the reader's witnesses have cosigned.
import type { Witnessed } from '../protocol/bundle.js';
import { sha256 } from '../protocol/crypto/index.js';
import type { NamedKey } from '../protocol/crypto/jwk.js';
import { PolicyError, VerificationError } from '../protocol/errors.js';
import { LOGGED_PARTS, type LoggedPart } from '../protocol/logged-parts.js';
import { leafCount } from '../protocol/mmr/indices.js';
import { checkpointKeys } from '../protocol/tlog/keys.js';
import { verifyTreeInclusion } from '../protocol/tlog/proofs.js';
import type { Included } from './one-log.js';
import type { Trust } from './trust.js';
import { demandedQuorum, judgeCheckpoint, type Witnessing } from './witnesses.js';

/** `places` are verified. Gives undefined if the bundle has no cosignatures and needs none. */
export function checkWitnessed(
  witnessed: Witnessed | undefined,
  places: Record<LoggedPart, Included>,
  trust: Trust,
): Witnessing | undefined {
  if (witnessed === undefined) {
    if (demandedQuorum(trust.witnesses) === undefined) return undefined;
    const remedy = '`airlock log forward` adds them';
    throw new PolicyError('QUORUM_NOT_MET', `the bundle holds no cosignatures; ${remedy}`);
  }
  const keys = keysOfLog(places.receipt.key, trust.logKeys);
  const found = judgeCheckpoint(witnessed.checkpoint, keys, trust.witnesses);
  for (const part of LOGGED_PARTS) {
    const [{ entry, index }, proof] = [places[part], witnessed.paths[part]];
    verifyTreeInclusion(sha256(entry), proof, found.checkpoint);
    if (proof.index === leafCount(index)) continue;
    const message = `the ${part} is entry ${leafCount(index)} in the log, and entry ${proof.index} in the tree that is cosigned`;
    throw new VerificationError('LOG_FORKED', message);
  }
  for (const { entry, proof } of witnessed.heads ?? [])
    verifyTreeInclusion(sha256(entry), proof, found.checkpoint);
  return found;
}

/**
 * The key that signed the MMR, so that another log in the reader's files cannot stand in for it.
 * Keys of the same origin are that log's earlier and later ones, and a policy may name any of them.
 */
function keysOfLog(signer: NamedKey, logKeys: readonly NamedKey[]): NamedKey[] {
  const originOf = (key: NamedKey): string | undefined => checkpointKeys([key])[0]?.name;
  const origin = originOf(signer);
  return origin === undefined ? [signer] : logKeys.filter((key) => originOf(key) === origin);
}

/** Among these entries the directory's heads must be. Undefined if the bundle has none and needs none. */
export function witnessedHeads(
  witnessed: Witnessed | undefined,
  trust: Trust,
): Uint8Array[] | undefined {
  const entries = witnessed?.heads?.map(({ entry }) => entry);
  return entries ?? (demandedQuorum(trust.witnesses) === undefined ? undefined : []);
}
