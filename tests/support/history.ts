// Writes the entries of an honest log with keys that the test holds.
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
    /** A receipt and its decision. */
    infer(claims) {
      const receipt = enclave.receipt({ sequence_number: ++count, ...claims });
      return [receipt, canonicalJson(allow(receipt, { model: enclave.identity.model_id }))];
    },
    tally: (more) =>
      signTally({ serial: ++serial, count, time: NOW, final: false, ...more }, enclave.signer),
  };
}

/** Flattens the parts, and chains their envelopes. */
export const logOf = (...parts) => rechain(parts.flat(9), actaSigner);
export const times = (count, make) => Array.from({ length: count }, () => make());
