import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { fromHex, toHex, utf8 } from '../../protocol/bytes.js';
import { verifyConsistencyReceipt } from '../../protocol/mmr/consistency-receipt.js';
import { verifyInclusionReceipt } from '../../protocol/mmr/inclusion-receipt.js';
import { allVectors } from '../../scripts/vectors/all.js';
import { verifyAirReceipt } from '../../verifier/air.js';
import { ROOT } from '../support/data.js';

const frozen = (name) => readFileSync(join(ROOT, 'vectors', name), 'utf8');
const air = JSON.parse(frozen('air.json'));
const mmr = JSON.parse(frozen('mmr.json'));

it('makes the frozen files again, byte for byte', async () => {
  const files = Object.entries(await allVectors());
  expect(files.length).toBeGreaterThan(1);
  for (const [name, text] of files) expect(text, name).toBe(frozen(name));
});

it.each(air.cases)('gives $code for the AIR receipt with $name', async ({ receipt, code }) => {
  const report = await verifyAirReceipt(fromHex(receipt), fromHex(air.publicKey), { strict: true });
  expect(report.code).toBe(code);
});

it.each(mmr.entries)('verifies both log receipts of $entry', (row) => {
  const keys = [{ algorithm: 'EdDSA', publicKey: fromHex(mmr.publicKey) }];
  const before = { size: BigInt(row.index), peaks: row.peaksBefore.map(fromHex) };
  const { index } = verifyInclusionReceipt(fromHex(row.inclusion), utf8(row.entry), keys);
  const { peaks } = verifyConsistencyReceipt(fromHex(row.consistency), before, keys);
  expect([index, peaks.map(toHex)]).toEqual([before.size, mmr.peaks]);
});
