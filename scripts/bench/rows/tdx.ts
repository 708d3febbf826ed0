import { strict as assert } from 'node:assert';
import { readFileSync } from 'node:fs';
import { verifyEvidence } from '../../../verifier/lone-evidence.js';
import { type Context, compare, perCall, type Result } from '../compare.js';
import { outsideData, peer } from '../inputs.js';

interface DcapQvl {
  verify(quote: Buffer, collateral: unknown, seconds: number): { status: string };
}

const AT = Date.UTC(2025, 5, 20);

export async function* run({ scale }: Context): AsyncGenerator<Result> {
  const quote = readFileSync(outsideData('tdx/v4-uptodate/quote.bin'));
  const collateral = readFileSync(outsideData('tdx/v4-uptodate/collateral.json'), 'utf8');
  const qvl = peer<DcapQvl>('@phala/dcap-qvl');
  const ours = async (): Promise<void> =>
    assert((await verifyEvidence(quote, { collateral, at: AT })).ok);
  const theirs = (): void =>
    assert.equal(qvl.verify(quote, JSON.parse(collateral), AT / 1000).status, 'UpToDate');
  yield compare(
    {
      name: 'Verify a TDX quote with collateral, no cache',
      baseline: '`@phala/dcap-qvl`',
      unit: 'µs',
      target: { atMost: 0.5 },
    },
    { ours: perCall(50 * scale, ours), theirs: perCall(50 * scale, theirs) },
    { warmUp: 3 },
  );
}
