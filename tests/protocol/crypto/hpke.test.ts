import { CipherSuite } from 'hpke';
import { expect, it } from 'vitest';
import { toHex, utf8 } from '../../../protocol/bytes.js';
import { randomBytes } from '../../../protocol/crypto/index.js';
import { hpkeParts as native } from '../../../protocol/crypto/native.js';
import { hpkeParts as noAddon } from '../../../protocol/crypto/native-no-addon.js';
import { hpkeParts as portable } from '../../../protocol/crypto/portable.js';
import { flipped } from '../../support/receipts.js';

const [fast, plain, reference] = [native, noAddon, portable].map(
  ({ kem, kdf, aead }) => new CipherSuite(kem, kdf, aead),
);

it.each([
  ['to libsodium', reference, fast],
  ['from libsodium', fast, reference],
  ['to OpenSSL', reference, plain],
  ['from OpenSSL', plain, reference],
])("agrees with WebCrypto's HPKE on messages %s", async (_, sender, recipient) => {
  const keys = await recipient.GenerateKeyPair();
  const publicKey = await sender.DeserializePublicKey(
    await recipient.SerializePublicKey(keys.publicKey),
  );
  const { ctx, encapsulatedSecret: enc } = await sender.SetupSender(publicKey);
  const opener = await recipient.SetupRecipient(keys, enc);
  for (const message of [new Uint8Array(0), randomBytes(5000)]) {
    const sealed = await ctx.Seal(message);
    for (const bad of [
      flipped(sealed),
      flipped(sealed, 0),
      sealed.subarray(0, 12),
      sealed.subarray(0, 0),
    ])
      await expect(opener.Open(bad)).rejects.toThrow();
    expect(toHex(await opener.Open(sealed))).toBe(toHex(message));
  }
  expect(toHex(await opener.Export(utf8('label'), 32))).toBe(
    toHex(await ctx.Export(utf8('label'), 32)),
  );
  // A point of small order would make the secret known to all.
  for (const point of [new Uint8Array(32), Uint8Array.of(1, ...new Uint8Array(31))])
    await expect(recipient.SetupRecipient(keys, point)).rejects.toThrow();
});

it('never hands out the same random bytes twice, across refills of its pool', () => {
  const drawn = Array.from({ length: 2000 }, (_, turn) => randomBytes(16 + (turn % 60)));
  const windows = drawn.flatMap((bytes) => [
    toHex(bytes.subarray(0, 8)),
    toHex(bytes.subarray(-8)),
  ]);
  expect(new Set(windows).size).toBe(4000);
});
