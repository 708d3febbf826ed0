import fc from 'fast-check';
import { expect, it, vi } from 'vitest';
import { ed25519Signer, verifySignature } from '../../protocol/crypto/index.js';
import { verifyRecurring } from '../../protocol/crypto/recurring.js';
import { copyOf, remembering } from '../../protocol/recall.js';
import { filled, flipped } from '../support/receipts.js';

it('works once for equal arguments, and keeps only the most recently used', () => {
  const [recall, work] = [remembering(2), vi.fn(({ bytes }) => bytes[0])];
  for (const byte of [1, 2, 1, 3, 1, 2])
    expect(recall(work, { bytes: filled(4, byte) })).toBe(byte);
  expect(work.mock.results.map(({ value }) => value)).toEqual([1, 2, 3, 2]);
  expect(recall(() => 'another function', { bytes: filled(4, 2) })).toBe('another function');
});

it('tells apart any two arguments that differ', () => {
  const leaves = [0, -0, '0', '', null, undefined, filled(0, 0), filled(1, 0), filled(1, 1)];
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 2 },
      fc.constantFrom(...leaves),
      fc.array(tie('value'), { maxLength: 2 }),
      fc.dictionary(fc.constantFrom('0', 'a', 'length'), tie('value'), { noNullPrototype: true }),
    ),
  }));
  const [recall, echo] = [remembering(500), (...args) => args];
  fc.assert(
    fc.property(fc.array(value, { maxLength: 2 }), (args) => {
      expect(recall(echo, ...args)).toStrictEqual(args);
    }),
    { numRuns: 500 },
  );
});

it('is not reached by a change to what it was given', () => {
  const [recall, echo] = [remembering(2), (value) => value];
  const given = { list: [Buffer.from([1])] };
  const before = copyOf(given);
  recall(echo, given);
  given.list[0][0] = 2;
  expect([recall(echo, given).list[0][0], recall(echo, before).list[0][0]]).toEqual([2, 1]);

  const [set, sizeOf] = [new Set(), ({ size }) => size];
  expect([recall(sizeOf, set), recall(sizeOf, set.add(1))]).toEqual([0, 1]);
});

it('keeps no failure', async () => {
  const recall = remembering(2);
  const throws = vi.fn(() => 'second').mockImplementationOnce(() => JSON.parse(''));
  expect(() => recall(throws)).toThrow();
  expect(recall(throws)).toBe('second');
  const rejects = vi.fn(async () => 'second').mockRejectedValueOnce(new Error());
  await expect(recall(rejects)).rejects.toThrow();
  expect(await recall(rejects)).toBe('second');
});

it('gives a recurring signature its own verdict, whatever came before', () => {
  const [signer, other] = [1, 2].map((seed) => ed25519Signer(filled(32, seed)));
  const message = filled(40, 3);
  const signature = signer.sign(message);
  const cases = [
    [signer, signature, message],
    [other, signature, message],
    [{ ...signer, algorithm: 'ES256' }, signature, message],
    [signer, flipped(signature), message],
    [signer, signature, flipped(message)],
  ];
  for (const args of [...cases, ...cases])
    expect(verifyRecurring(...args)).toBe(verifySignature(...args));
  message[0] ^= 1;
  expect(verifyRecurring(signer, signature, message)).toBe(false);
});
