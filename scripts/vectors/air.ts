import type { AirClaims } from '../../protocol/air/claims.js';
import { emitReceipt, newCti } from '../../protocol/air/emit.js';
import { concat, toHex, utf8 } from '../../protocol/bytes.js';
import { ed25519Signer, sha256 } from '../../protocol/crypto/index.js';
import type { ErrorCode } from '../../protocol/errors.js';
import { jsonFile, seeded, type VectorFiles } from './seeds.js';

const SEED = seeded('enclave key');

const CLAIMS: AirClaims = {
  iss: 'airlock:vectors',
  iat: Date.UTC(2026, 0, 1) / 1000,
  cti: newCti((length) => seeded('cti', length)),
  eat_nonce: seeded('nonce', 16),
  model_id: 'example',
  model_version: '1',
  model_hash: seeded('model'),
  model_hash_scheme: 'sha256-single',
  request_hash: sha256(utf8('request')),
  response_hash: sha256(utf8('response')),
  attestation_doc_hash: seeded('evidence'),
  enclave_measurements: {
    measurement_type: 'nitro-pcr',
    pcr0: seeded('pcr0', 48),
    pcr1: seeded('pcr1', 48),
    pcr2: seeded('pcr2', 48),
  },
  policy_version: 'example',
  sequence_number: 1n,
  execution_time_ms: 5n,
  memory_peak_mb: 120n,
  security_mode: 'evaluation',
};

export function airVectors(): VectorFiles {
  const signer = ed25519Signer(SEED);
  const receipt = (changes: Partial<AirClaims> = {}): Uint8Array =>
    emitReceipt({ ...CLAIMS, ...changes }, signer);
  const registers = CLAIMS.enclave_measurements;
  const cases: [string, ErrorCode | null, Uint8Array][] = [
    ['Nitro', null, receipt()],
    [
      'TDX, no nonce',
      null,
      receipt({
        eat_nonce: undefined,
        enclave_measurements: { ...registers, measurement_type: 'tdx-mrtd-rtmr' },
      }),
    ],
    ['the largest sequence number', null, receipt({ sequence_number: 2n ** 64n - 1n })],
    ['no tag', 'COSE_DECODE_FAILED', receipt().subarray(1)],
    ['a trailing byte', 'COSE_DECODE_FAILED', concat(receipt(), Uint8Array.of(0))],
    ['another key', 'SIG_FAILED', emitReceipt(CLAIMS, ed25519Signer(seeded('another key')))],
    ['a short cti', 'BAD_CTI_LENGTH', receipt({ cti: seeded('cti', 15) })],
    ['a zero model hash', 'ZERO_MODEL_HASH', receipt({ model_hash: new Uint8Array(32) })],
    [
      'a short register',
      'BAD_MEASUREMENT_LENGTH',
      receipt({ enclave_measurements: { ...registers, pcr1: seeded('pcr1', 32) } }),
    ],
  ];
  return {
    'air.json': jsonFile({
      seed: toHex(SEED),
      publicKey: toHex(signer.publicKey),
      cases: cases.map(([name, code, bytes]) => ({ name, code, receipt: toHex(bytes) })),
    }),
  };
}
