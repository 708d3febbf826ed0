import { createHash, createPrivateKey } from 'node:crypto';
import { inflateSync } from 'node:zlib';
import { bech32 } from '@scure/base';
import * as testkit from 'cctv-age';
import { describe, expect, it } from 'vitest';
import { openAge } from '../../../enclave/arrival/age.js';
import { generateKmsRecipient, openEnvelope } from '../../../enclave/arrival/kms.js';
import { toHex } from '../../../protocol/bytes.js';
import { dataBytes, describeWithData } from '../../support/data.js';
import { envelopeFor } from '../../support/kms.js';
import { filled } from '../../support/receipts.js';

describe("age's own test vectors", () => {
  const vectors = Object.entries(testkit).flatMap(([name, bytes]) => {
    const all = Buffer.from(bytes);
    const end = all.indexOf('\n\n');
    const lines = all.toString('latin1', 0, end).split('\n');
    const fields = Object.fromEntries(lines.map((line) => line.split(': ')));
    if (fields.armored || !fields.identity?.startsWith('AGE-SECRET-KEY-1')) return [];
    const file = all.subarray(end + 2);
    return [{ name, ...fields, file: () => (fields.compressed ? inflateSync(file) : file) }];
  });

  it('has those that pass and those that fail', () => {
    const passing = vectors.filter((vector) => vector.expect === 'success');
    expect(Math.min(passing.length, vectors.length - passing.length)).toBeGreaterThan(10);
  });

  it.each(vectors)('$name gives $expect', ({ file, identity, payload, expect: outcome }) => {
    const opening = () => openAge(file(), bech32.decodeToBytes(identity).bytes);
    if (outcome !== 'success') expect(opening).toThrow();
    else expect(createHash('sha256').update(opening()).digest('hex')).toBe(payload);
  });
});

describeWithData('an answer of the real AWS KMS', () => {
  const open = (envelope) =>
    toHex(
      openEnvelope(envelope, createPrivateKey(Buffer.from(dataBytes('kms', 'recipient-key.pem')))),
    );
  const real = () => dataBytes('kms', 'ciphertext-for-recipient.ber');

  it('decrypts', () => {
    expect(open(real())).toBe(toHex(dataBytes('kms', 'plaintext.bin')));
  });

  it('is refused when cut anywhere, or with more after it', () => {
    for (let length = 0; length < real().length; length++)
      expect(() => open(real().subarray(0, length))).toThrow();
    expect(() => open(Uint8Array.of(...real(), 0))).toThrow();
  });

  it('never shows whether its padding is right', () => {
    const padding = real().length - 10 - 16;
    for (const at of [padding - 1, padding, padding + 15]) {
      const changed = real();
      changed[at] ^= 1;
      expect(open(changed)).toHaveLength(64);
    }
  });
});

it('joins the pieces of an envelope, and takes only a key of the right length', async () => {
  const { publicKey, privateKey } = await generateKmsRecipient();
  expect(publicKey.length).toBe(294);
  expect(toHex(openEnvelope(envelopeFor(publicKey, filled(32, 7), 16), privateKey))).toBe(
    toHex(filled(32, 7)),
  );
  expect(() => openEnvelope(envelopeFor(publicKey, filled(48, 7), 16), privateKey)).toThrow(
    'one key',
  );
  expect(() => openEnvelope(Buffer.from('3080'.repeat(3000), 'hex'), privateKey)).toThrow(
    'not BER',
  );
});
