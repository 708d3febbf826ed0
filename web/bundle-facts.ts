// What a bundle says, under the link that checks it.
import type { Bundle } from '../protocol/bundle.js';
import { toHex } from '../protocol/bytes.js';
import { sha256 } from '../protocol/crypto/index.js';
import { decodeIdentity } from '../protocol/identity.js';
import { decodeInclusionReceipt } from '../protocol/mmr/inclusion-receipt.js';
import { leafCount } from '../protocol/mmr/indices.js';
import { bodyFacts } from './body-facts.js';
import type { LinkFacts } from './chain.js';
import {
  claimsOf,
  envelopeFacts,
  type Fact,
  ifWellFormed,
  keyFacts,
  measurementFacts,
  modelFacts,
  platformName,
  readableTime,
  receiptFacts,
} from './facts.js';

export function linkFacts(bundle: Bundle): LinkFacts {
  const identity = ifWellFormed(() => decodeIdentity(bundle.identity));
  const claims = ifWellFormed(() => claimsOf(bundle.receipt));
  return {
    hardware: [
      ['Platform', platformName(bundle.platform)],
      ['Evidence hash', toHex(sha256(bundle.evidence))],
    ],
    enclave: ifWellFormed(() => measurementFacts(bundle.evidence)),
    key: identity && keyFacts(identity),
    model: identity && modelFacts(identity),
    exchange: [
      ...bodyFacts('Request', bundle.request),
      ...bodyFacts('Response', bundle.response),
      ...(claims ? receiptFacts(claims) : []),
    ],
    decision: envelopeFacts(bundle.envelope),
    log: ifWellFormed(() => logFacts(bundle)),
  };
}

/** Which inference a verified bundle is about. */
export function headlineFacts({ receipt, platform }: Bundle, simulated: boolean): Fact[] {
  const claims = claimsOf(receipt);
  return [
    ['Model', `${claims.model_id}, version ${claims.model_version}`],
    ['Ran on', `${simulated ? 'A simulator of ' : ''}${platformName(platform)}`],
    ['Signed at', readableTime(claims.iat * 1000)],
    ['Receipt id', toHex(claims.cti)],
  ];
}

function logFacts({ inclusion, receipt }: Bundle): Fact[] {
  const entry = (proof: Uint8Array): string =>
    `entry ${leafCount(decodeInclusionReceipt(proof).proofs[0].index)}`;
  return [
    ['Evidence', entry(inclusion.attestation)],
    ['Receipt', entry(inclusion.receipt)],
    ['Decision', entry(inclusion.envelope)],
    ['Receipt hash', toHex(sha256(receipt))],
  ];
}
