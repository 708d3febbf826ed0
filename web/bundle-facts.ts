// What a bundle says, under the link that checks it.
import type { Bundle } from '../protocol/bundle.js';
import { toHex } from '../protocol/bytes.js';
import { sha256 } from '../protocol/crypto/index.js';
import { decodeIdentity } from '../protocol/identity.js';
import { decodeInclusionReceipt } from '../protocol/mmr/inclusion-receipt.js';
import { leafCount } from '../protocol/mmr/indices.js';
import type { BundleReport } from '../verifier/bundle.js';
import { bodyFacts, exchangeFacts } from './body-facts.js';
import type { LinkFacts } from './chain.js';
import {
  claimsOf,
  cosignerFacts,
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
import { factList, textList } from './parts.js';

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

/** Which inference a bundle is about, who asked, and what was said. Nothing for a rejected one. */
export function provenFacts({ facts, simulated }: BundleReport, bundle: Bundle): HTMLElement[] {
  if (facts === null) return [];
  const tier = facts.callerTier === null ? '' : ` (tier: ${facts.callerTier})`;
  const headline: Fact[] = [
    ['Model', `${facts.model}, version ${facts.modelVersion}`],
    ['Ran on', `${simulated ? 'A simulator of ' : ''}${platformName(facts.platform)}`],
    ['Signed at', readableTime(Date.parse(facts.time))],
    ['Receipt id', facts.receiptId],
    ['Caller', facts.caller === null ? 'Not named in the decision' : `${facts.caller}${tier}`],
    ...cosignerFacts(facts.cosigners),
  ];
  return [factList(headline), textList(exchangeFacts(bundle))];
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
