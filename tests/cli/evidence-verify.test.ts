import { expect, it } from 'vitest';
import { airlock, airlockJson } from '../support/cli.js';
import { dataBytes, dataPath, describeWithData } from '../support/data.js';
import { useScratch } from '../support/scratch.js';

const scratch = useScratch();
const verify = (...args) => airlockJson(['evidence', 'verify', ...args]);

describeWithData('evidence verify on real Nitro documents', () => {
  const path = (name) => dataPath('nitro', `${name}.cose`);
  const sample = 'pubkey32-2025-04-a';

  it.each([
    ['debug-2022-10', '00000000', 'DEBUG_EVIDENCE'],
    ['userdata-nonce-2022-11', '22f9e1c9', null],
    ['pubkey130-2025-05', 'c853a6ac', null],
    ['pubkey32-2025-04-a', 'cbe1afb6', null],
    ['pubkey32-2025-04-b', '8912462a', null],
    ['indefinite-map-2026-01', '4b8d4cf2', null],
  ])('judges %s at its own time', async (name, pcr0, code) => {
    expect(await verify(path(name))).toMatchObject({
      status: code ? 1 : 0,
      ok: !code,
      code,
      simulated: false,
      measurements: { pcr0: expect.stringMatching(`^${pcr0}[0-9a-f]{88}$`) },
      tcbStatus: null,
    });
  });

  it('accepts debug mode on request, with a warning', async () => {
    expect(await verify(path('debug-2022-10'), '--allow-debug')).toMatchObject({
      status: 0,
      warnings: [expect.stringContaining('debug mode')],
    });
  });

  it('checks at the time that --at gives', async () => {
    const report = await verify(path(sample), '--at', '2025-06-01T00:00:00Z');
    expect(report).toMatchObject({ status: 1, code: 'CERT_EXPIRED' });
  });

  it('rejects a changed measurement, and does not print it', async () => {
    const bytes = Buffer.from(dataBytes('nitro', `${sample}.cose`));
    bytes[bytes.indexOf('cbe1afb6', 'hex')] ^= 1;
    const { status, code, measurements } = await verify(scratch.file('changed', bytes));
    expect([status, code, measurements]).toEqual([1, 'EVIDENCE_SIG_FAILED', {}]);
  });

  it('reads base64 from standard input, and prints for people', async () => {
    const input = Buffer.from(dataBytes('nitro', `${sample}.cose`)).toString('base64');
    const { status, stdout } = await airlock(['evidence', 'verify', '-'], { input });
    expect(status).toBe(0);
    expect(stdout).toMatch(/^Verified\n[\s\S]*pcr0 +cbe1afb6/);
  });
});

describeWithData('evidence verify on real TDX quotes', () => {
  const quote = dataPath('tdx', 'v4-outofdate', 'quote.bin');
  const collateral = dataPath('tdx', 'v4-outofdate', 'collateral.json');
  const args = [quote, '--collateral', collateral, '--at', '2025-10-20T00:00:00Z'];

  it('prints the measurements and the status of a quote that it rejects', async () => {
    const register = expect.stringMatching(/^[0-9a-f]{96}$/);
    expect(await verify(...args)).toMatchObject({
      status: 1,
      code: 'TCB_NOT_ACCEPTED',
      tcbStatus: 'OutOfDate',
      advisories: ['INTEL-SA-00960', 'INTEL-SA-00982', 'INTEL-SA-00986'],
      measurements: { mrtd: register, rtmr0: register, rtmr3: register },
    });
  });

  it('accepts the statuses that --allow-tcb names, with a warning', async () => {
    const report = await verify(...args, '--allow-tcb=OutOfDate', '--allow-tcb=SWHardeningNeeded');
    expect(report).toMatchObject({ status: 0, tcbStatus: 'OutOfDate' });
    expect(report.warnings).toContain('The TCB status OutOfDate was allowed.');
  });

  it('gives no verdict without collateral, or when asked to allow Revoked', async () => {
    expect(await verify(quote)).toMatchObject({ status: 2, code: 'USAGE' });
    expect((await airlock(['evidence', 'verify', ...args, '--allow-tcb=Revoked'])).status).toBe(2);
  });
});

describeWithData('evidence verify on real Confidential Space tokens', () => {
  it.each([
    ['2024-11', '2024-11-04T00:00Z', [], 'DEBUG_EVIDENCE'],
    ['2025-10', '2025-10-28T17:00Z', ['--allow-debug'], 'PLATFORM_NOT_ACCEPTED'],
  ])('verifies the signature from %s, and refuses the VM', async (month, at, flags, code) => {
    const token = dataPath('confidential-space', `pki-debug-sev-${month}.jwt`);
    const report = await verify(token, '--at', at, ...flags);
    expect(report).toMatchObject({ status: 1, code, simulated: false });
    expect(report.checks[0]).toMatchObject({ id: 'hardware', status: 'passed' });
    expect(report.measurements.image_digest).toMatch(/^sha256:[0-9a-f]{64}$/);
  });
});
