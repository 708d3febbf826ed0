import { emitReceipt } from '../../protocol/air/emit.js';
import { decodeCbor, encodeCbor } from '../../protocol/cbor.js';
import { decodeSign1, encodeSign1, toBeSigned } from '../../protocol/cose/sign1.js';
import { ed25519Signer } from '../../protocol/crypto/index.js';

export const filled = (length, byte) => new Uint8Array(length).fill(byte);
export const signer = ed25519Signer(filled(32, 7));

export const CLAIMS = {
  iss: 'issuer.example',
  iat: 1_800_000_000,
  cti: filled(16, 1),
  eat_nonce: filled(16, 2),
  model_id: 'model',
  model_version: '1',
  model_hash: filled(32, 3),
  request_hash: filled(32, 4),
  response_hash: filled(32, 5),
  attestation_doc_hash: filled(32, 6),
  enclave_measurements: {
    measurement_type: 'nitro-pcr',
    pcr0: filled(48, 1),
    pcr1: filled(48, 2),
    pcr2: filled(48, 3),
  },
  policy_version: 'p',
  sequence_number: 1n,
  execution_time_ms: 2n,
  memory_peak_mb: 3n,
  security_mode: 'production',
};

/** A well-signed receipt whose claims map `edit` has changed. `parts` replace parts of its COSE. */
export function editedReceipt(edit = () => {}, parts = {}) {
  const cose = decodeSign1(emitReceipt(CLAIMS, signer));
  const claims = decodeCbor(cose.payload);
  edit(claims);
  const next = { ...cose, payload: encodeCbor(claims), ...parts };
  const signature = signer.sign(toBeSigned(next.protectedBytes, next.payload ?? new Uint8Array(0)));
  return encodeSign1({ ...next, signature, ...parts });
}

export function flipped(bytes, at = bytes.length - 1, mask = 1) {
  return bytes.map((byte, index) => (index === at ? byte ^ mask : byte));
}
