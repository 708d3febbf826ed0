// What a log entry says of itself.
import { parseEnvelope } from '../../protocol/acta/envelope.js';
import { decodeAttestationEntry } from '../../protocol/attestation.js';
import { toHex } from '../../protocol/bytes.js';
import { decodeIdentity, enclaveId } from '../../protocol/identity.js';
import { parseJson } from '../../protocol/json.js';
import { type EntryKind, entryKind } from '../../protocol/log-entry.js';
import { verifyTally } from '../../protocol/tally.js';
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
} from '../facts.js';

export interface Summary {
  kind: string;
  line: string;
  time?: number;
  simulated?: boolean;
  facts: Fact[];
}

const SUMMARIES: Record<EntryKind, (entry: Uint8Array) => Summary> = {
  attestation(entry) {
    const { platform, evidence, identity: encoded } = decodeAttestationEntry(entry);
    const identity = decodeIdentity(encoded);
    return {
      kind: 'Evidence',
      line: `${identity.model_id} on ${platformName(platform)}`,
      simulated: identity.security_mode !== 'production',
      facts: [
        ['Enclave id', enclaveId(identity.signing_key)],
        ...measurementFacts(evidence),
        ...modelFacts(identity),
        ...keyFacts(identity),
      ],
    };
  },
  receipt(entry) {
    const claims = claimsOf(entry);
    return {
      kind: 'Receipt',
      line: `Inference ${claims.sequence_number} by ${claims.model_id}`,
      time: claims.iat * 1000,
      simulated: claims.security_mode !== 'production',
      facts: [['Issuer', claims.iss], ...modelFacts(claims), ...receiptFacts(claims)],
    };
  },
  envelope(entry) {
    const envelope = parseEnvelope(parseJson(entry));
    const { type, decision, tool_name, lifecycle_event, reason, issued_at } = envelope.payload;
    const words = [decision ?? lifecycle_event ?? type, tool_name, reason];
    return {
      kind: decision === undefined ? 'Event' : 'Decision',
      line: words.filter((word) => typeof word === 'string').join(', '),
      time: Date.parse(String(issued_at)),
      facts: envelopeFacts(envelope),
    };
  },
  tally(entry) {
    const { signing_key, count, time, final } = verifyTally(entry);
    return {
      kind: 'Tally',
      line: `An enclave's ${final ? 'final ' : ''}count of its receipts: ${count}`,
      time,
      facts: [
        ['Signing key', toHex(signing_key)],
        ['Counted at', readableTime(time)],
      ],
    };
  },
};

export function summarise(entry: Uint8Array): Summary {
  return (
    ifWellFormed(() => SUMMARIES[entryKind(entry)](entry)) ?? {
      kind: 'Unreadable',
      line: `${entry.length} bytes in no format that this page knows`,
      facts: [],
    }
  );
}
