// The `evidenced` tier (section 7): a record that issuers whom the operator trusts have signed.
import {
  type ActaPayload,
  checkAge,
  parseEnvelope,
  verifyEnvelope,
} from '../../protocol/acta/envelope.js';
import { agentId } from '../../protocol/acta/manifest.js';
import {
  ARENA_BATTLE,
  DECISION,
  FORMAL_DEBATE,
  RESTRAINT,
} from '../../protocol/acta/receipt-types.js';
import { equal, toHex } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { AirlockError } from '../../protocol/errors.js';
import { canonicalJson, isJsonObject, type JsonValue } from '../../protocol/json.js';
import type { Settings } from './settings.js';

const MAX_RECEIPTS = 16;

/** A receipt that does not count is passed over: it is no reason to refuse the agent. */
export function isEvidenced(
  receipts: readonly JsonValue[],
  agentKey: Uint8Array,
  { issuers, minReceipts, minIssuers, maxAgeDays }: Settings['evidence'],
  now: number,
): boolean {
  const others = issuers.filter(({ publicKey }) => !equal(publicKey, agentKey));
  // By payload, so that a copy with another unsigned member is not a second receipt.
  const issuerOf = new Map<string, string>();
  for (const receipt of receipts.slice(0, MAX_RECEIPTS)) {
    try {
      const envelope = parseEnvelope(receipt);
      if (!credits(envelope.payload, agentId(agentKey))) continue;
      checkAge(envelope, now, maxAgeDays * 86_400);
      const { publicKey } = verifyEnvelope(envelope, others);
      issuerOf.set(toHex(sha256(canonicalJson(envelope.payload))), toHex(publicKey));
    } catch (error) {
      if (!(error instanceof AirlockError)) throw error;
    }
  }
  return issuerOf.size >= minReceipts && new Set(issuerOf.values()).size >= minIssuers;
}

/** Being stopped by a policy is no credit to an agent. Stopping itself is. */
function credits(payload: ActaPayload, id: string): boolean {
  const among = (...sides: unknown[]): boolean =>
    sides.some((side) => isJsonObject(side) && side.id === id);
  switch (payload.type) {
    case DECISION:
      // A relay signs what a gateway reports without having seen the agent's proof.
      if (payload.reported_by !== undefined) return false;
      return payload.agent_id === id && payload.decision === 'allow' && payload.served !== false;
    case RESTRAINT:
      return (
        payload.agent_id === id &&
        (payload.decision === 'allow' || payload.denial_type === 'agent-refusal')
      );
    case ARENA_BATTLE:
      return among(payload.agent_a, payload.agent_b);
    case FORMAL_DEBATE:
      return among(payload.pro, payload.con) && payload.restraint_result === 'clean';
    default:
      return false;
  }
}
