import { expect, it } from 'vitest';
import { concat, fromHex, toHex, utf8 } from '../../../protocol/bytes.js';
import { generateRecipient, sealRequest } from '../../../protocol/ehbp/request.js';
import { deriveResponseKeys, openResponse, sealResponse } from '../../../protocol/ehbp/response.js';
import { dataJson, describeWithData } from '../../support/data.js';
import { rejectionOf } from '../../support/errors.js';
import { filled, flipped } from '../../support/receipts.js';

describeWithData("EHBP's published vectors", () => {
  const inputs = (vector) => [
    { exportedSecret: fromHex(vector.exportedSecret), encapsulatedKey: fromHex(vector.requestEnc) },
    fromHex(vector.responseNonce),
  ];

  it('derive', async () => {
    const vector = dataJson('ehbp', 'derive.json');
    const { key, nonce } = await deriveResponseKeys(...inputs(vector));
    expect([toHex(key), toHex(nonce)]).toEqual([vector.derivedKey, vector.derivedNonceBase]);
  });

  it('response-decryption, both ways', async () => {
    const vector = dataJson('ehbp', 'response-decryption.json');
    const { plaintext, encryptedResponse } = vector;
    expect(toHex(await openResponse(...inputs(vector), fromHex(encryptedResponse)))).toBe(
      plaintext,
    );
    expect(toHex(await sealResponse(...inputs(vector), fromHex(plaintext)))).toBe(
      encryptedResponse,
    );
  });
});

const recipient = await generateRecipient();
const { body, secret } = await sealRequest(recipient.publicKey, utf8('question'));

it('carries a request and its response', async () => {
  const opened = await recipient.openRequest(secret.encapsulatedKey, body);
  expect(toHex(opened.body)).toBe(toHex(utf8('question')));
  const response = await sealResponse(opened.secret, filled(32, 1), utf8('answer'));
  expect(toHex(await openResponse(secret, filled(32, 1), response))).toBe(toHex(utf8('answer')));
  expect(await rejectionOf(openResponse(secret, filled(32, 2), response))).toBe(
    'EHBP_DECRYPT_FAILED',
  );
  const twice = concat(response, response);
  expect(await rejectionOf(openResponse(secret, filled(32, 1), twice))).toBe('EHBP_DECRYPT_FAILED');
});

it.each([
  ['an altered body', 'EHBP_DECRYPT_FAILED', flipped(body)],
  ['a repeated chunk', 'EHBP_DECRYPT_FAILED', concat(body, body)],
  ['another encapsulated key', 'EHBP_DECRYPT_FAILED', body, flipped(secret.encapsulatedKey, 0)],
  ['a small-order encapsulated key', 'EHBP_DECRYPT_FAILED', body, filled(32, 0)],
  ['a cut body', 'EHBP_MALFORMED', body.subarray(0, -1)],
  ['half a length', 'EHBP_MALFORMED', concat(body, filled(2, 0))],
  ['only empty chunks', 'EHBP_MALFORMED', filled(8, 0)],
  ['too many chunks', 'EHBP_MALFORMED', fromHex('0000000100'.repeat(4097))],
])('refuses %s', async (_, code, bytes, key = secret.encapsulatedKey) => {
  expect(await rejectionOf(recipient.openRequest(key, bytes))).toBe(code);
});
