import { CARRIERS } from '../../protocol/acta/carried-key.js';
import {
  optionalFieldFaults,
  unstatedFields,
  wrongRequiredFields,
} from '../../protocol/acta/receipt-types.js';
import type { JsonObject } from '../../protocol/json.js';
import { deciderOf, WITHOUT_POLICY } from './decider.js';
import type { Receipt } from './receipt.js';

const KEY_MEMBERS = [...CARRIERS, 'jwk', 'pub'];
const COMMON = ['type', 'issued_at', 'issuer_id'];

/** What a reader might wrongly believe of a receipt that verifies. */
export function receiptWarnings(receipt: Receipt, disclosed: JsonObject = {}): string[] {
  const { payload, unsigned, linked } = receipt;
  const fields = { ...disclosed, ...payload };
  const warnings = fieldWarnings(fields);
  if (unsigned.length > 0) {
    const names = JSON.stringify(unsigned).slice(0, 200);
    warnings.push(`The signature does not cover these members: ${names}.`);
  }
  if (KEY_MEMBERS.some((name) => name in payload || unsigned.includes(name))) {
    warnings.push('The envelope carries a key of its own, which was not used to verify it.');
  }
  const { kid, issuer_id: issuer } = payload;
  if (receipt.whole.payload !== payload && issuer !== undefined && issuer !== (kid ?? issuer)) {
    warnings.push('issuer_id is not the kid of the key that signed.');
  }
  if (linked.payload.previousReceiptHash === null) {
    warnings.push('previousReceiptHash is null; the first envelope of a chain should omit it.');
  }
  // Other issuers need not name their policy, so only a stated reason counts here.
  const decider = deciderOf(fields);
  if (fields.decision === 'allow' && (decider === 'recovery' || decider === 'open-access'))
    warnings.push(WITHOUT_POLICY[decider]);
  return warnings;
}

/** Section 5.3: whether the fields fit the type is reported, and decides nothing. */
function fieldWarnings(fields: JsonObject): string[] {
  const typed = { ...fields, type: typeof fields.type === 'string' ? fields.type : 'no:type' };
  const absent = [...COMMON.filter((name) => fields[name] === undefined), ...unstatedFields(typed)];
  return [
    ...absent.map((name) => `The required field "${name}" is neither present nor disclosed.`),
    ...[...wrongRequiredFields(typed), ...optionalFieldFaults(typed)].map(
      (fault) => `A field is not in the draft's form: ${fault}.`,
    ),
  ];
}
