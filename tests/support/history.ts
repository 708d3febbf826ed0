// Writes the entries of an honest log with keys that the test holds.
import { signEnvelope } from '../../protocol/acta/envelope.js';
import { DECISION } from '../../protocol/acta/receipt-types.js';
import { encodeAttestationEntry } from '../../protocol/attestation.js';
import { canonicalJson } from '../../protocol/json.js';
import { signTally } from '../../protocol/tally.js';
import { rechain } from './cheat.js';
import { actaSigner, allow, forgeEnclave, NOW } from './proofs.js';

export async function scribe(changes) {
  const enclave = await forgeEnclave(changes);
  let [count, serial] = [0n, 0n];
  return {
    ...enclave,
    entry: encodeAttestationEntry(enclave.attestation),
    /** A receipt and its decision, to which `decided` adds fields. */
    infer(claims, decided) {
      const receipt = enclave.receipt({ sequence_number: ++count, ...claims });
      const { payload } = allow(receipt, { model: enclave.identity.model_id });
      return [receipt, envelope({ ...payload, ...decided })];
    },
    tally: (more) =>
      signTally({ serial: ++serial, count, time: NOW, final: false, ...more }, enclave.signer),
  };
}

/** By default, a relay's refusal. */
export function envelope(fields) {
  const refusal = { type: DECISION, tool_name: 'model', decision: 'deny' };
  const issued_at = new Date(NOW).toISOString();
  return canonicalJson(signEnvelope({ ...refusal, issued_at, ...fields }, actaSigner));
}

/** Flattens the parts, and chains their envelopes. */
export const logOf = (...parts) => rechain(parts.flat(9), actaSigner);
export const times = (count, make) => Array.from({ length: count }, () => make());
