import { generateKeyPairSync } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { hasColour, paint } from '../../../cli/io/colour.js';
import { readBinary, readPublicKey, readText, readTrust } from '../../../cli/io/input.js';
import { toHex } from '../../../protocol/bytes.js';
import { verifyAirReceipt } from '../../../verifier/air.js';
import { useScratch } from '../../support/scratch.js';

const scratch = useScratch();
const file = (content) => scratch.file('input', content);
const wrap = (text) => text.replace(/.{30}/g, '$&\n');

const SAVED = {
  'UTF-8': (text) => text,
  'UTF-8 with a mark and CRLF': (text) => `\ufeff${text.replaceAll('\n', '\r\n')}\r\n`,
  'UTF-16 as PowerShell writes it': (text) => Buffer.from(`\ufeff${text}\r\n`, 'utf16le'),
  'UTF-16 with no mark': (text) => Buffer.from(text, 'utf16le'),
  'big-endian UTF-16': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
};

const spellings = (bytes) => [
  bytes.toString('hex'),
  `0x${bytes.toString('hex').toUpperCase()}`,
  wrap(bytes.toString('hex')),
  bytes.toString('hex').replace(/..(?!$)/g, '$&:'),
  bytes.toString('hex').replace(/../g, '0x$&, '),
  wrap(bytes.toString('base64')),
  bytes.toString('base64url'),
  `"${bytes.toString('base64')}"\n`,
  `-----BEGIN DATA-----\n${wrap(bytes.toString('base64'))}\n-----END DATA-----\n`,
];

const data = Buffer.from(Array.from({ length: 100 }, (_, at) => 210 + at * 37));
const { publicKey, privateKey } = generateKeyPairSync('ed25519');
const jwk = publicKey.export({ format: 'jwk' });
const key = Buffer.from(jwk.x, 'base64url');
const keyForms = [
  ...spellings(key),
  publicKey.export({ format: 'pem', type: 'spki' }),
  JSON.stringify({ ...jwk, alg: 'EdDSA' }),
  JSON.stringify({ keys: [jwk] }),
];

describe.each(Object.entries(SAVED))('saved as %s', (_, save) => {
  it('binary data reads the same in every spelling', async () => {
    for (const text of spellings(data))
      expect(toHex(await readBinary(file(save(text)))), text).toBe(toHex(data));
  });

  it('a key reads the same in every form', async () => {
    for (const text of keyForms)
      expect(toHex(await readPublicKey(file(save(text)))), text).toBe(toHex(key));
  });

  it("a trust file reads the same, with nitro-cli's spelling, and a misspelt key is an error", async () => {
    const trust = (register, more) =>
      JSON.stringify(
        {
          version: 1,
          platforms: { nitro: { measurements: [{ [register]: 'ab'.repeat(48) }] } },
          models: ['cd'.repeat(32)],
          ...more,
        },
        null,
        2,
      );
    expect(await readTrust(file(save(trust('PCR0'))))).toEqual(
      await readTrust(file(trust('pcr0'))),
    );
    await expect(readTrust(file(save(trust('pcr0', { logkeys: [] }))))).rejects.toThrow(
      '"logkeys"',
    );
  });
});

it('takes raw bytes, and a key in the flag itself', async () => {
  expect(toHex(await readBinary(file(data)))).toBe(toHex(data));
  const der = publicKey.export({ format: 'der', type: 'spki' });
  for (const flag of [file(key), file(der), ...keyForms])
    expect(toHex(await readPublicKey(flag))).toBe(toHex(key));
});

it.each([
  [readBinary, 'abc', 'odd number of hex digits'],
  [readBinary, Buffer.from(`\ufeff${data.toString('latin1')}`, 'utf16le'), 'saved as text'],
  [readBinary, spellings(data).at(-1).repeat(2), 'more than one PEM block'],
  [readText, Buffer.from('café au lait', 'latin1'), 'save it as UTF-8'],
  [readText, Buffer.from('fffe00007b000000', 'hex'), 'save it as UTF-8'],
  [readPublicKey, 'ab'.repeat(16), 'it holds 16 bytes'],
  [readPublicKey, 'what is this?', 'not hex, base64, PEM or a JWK'],
  [readPublicKey, privateKey.export({ format: 'pem', type: 'pkcs8' }), 'a private key'],
  [readPublicKey, JSON.stringify(privateKey.export({ format: 'jwk' })), 'a private key'],
  [readPublicKey, JSON.stringify({ ...jwk, crv: 'X25519' }), 'crv'],
  [readPublicKey, JSON.stringify({ keys: [jwk, jwk] }), 'a set of 2 keys'],
])('names the cause where it cannot read (%#)', async (read, content, cause) => {
  await expect(read(file(content))).rejects.toThrow(cause);
});

it('says that an empty file is empty', async () => {
  await expect(readTrust(file(''))).rejects.toThrow('it is empty');
  expect((await verifyAirReceipt(await readBinary(file('')), key)).message).toContain(
    'it is empty',
  );
});

it('colours a verdict only on a terminal that wants it', () => {
  const terminal = { isTTY: true };
  expect([
    hasColour(terminal, {}),
    hasColour({}, {}),
    hasColour(terminal, { NO_COLOR: '1' }),
    hasColour(terminal, { TERM: 'dumb' }),
  ]).toEqual([true, false, false, false]);
  expect(['Rejected: not Verified', 'Answer'].map(paint)).toEqual([
    '\u001b[31mRejected\u001b[39m: not Verified',
    'Answer',
  ]);
});
