import { readdirSync, readFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { urlFlag } from '../../cli/io/flags.js';
import { parseBundle } from '../../protocol/bundle.js';
import { fromUtf8, utf8 } from '../../protocol/bytes.js';
import { servePcs } from '../../simulator/tdx/pcs.js';
import { verifyBundle } from '../../verifier/bundle.js';
import { describe as inspect } from '../../verifier/describe.js';
import { VENDOR_ROOTS } from '../../verifier/evidence/roots.js';
import { parseTrust } from '../../verifier/trust.js';
import { airlock, airlockJson, startDaemon } from '../support/cli.js';
import { useScratch } from '../support/scratch.js';

const scratch = useScratch();

describe.each([
  ['tdx', 'TDX quote', { mrtd: '11'.repeat(48) }],
  ['confidential-space', 'Confidential Space token', { image_digest: `sha256:${'11'.repeat(32)}` }],
])('the demo on simulated %s', (platform, kind, otherCode) => {
  let demo, text, bundle, trust;
  beforeAll(async () => {
    const out = scratch.folder();
    demo = await airlock(['demo', '--platform', platform, '--out', out]);
    expect(demo).toMatchObject({ status: 0, stderr: '' });
    text = readFileSync(join(out, 'bundle.json'), 'utf8');
    bundle = parseBundle(text);
    trust = parseTrust(readFileSync(join(out, 'trust.json')));
  });
  const codeWith = async (changes) => (await verifyBundle({ ...bundle, ...changes }, trust)).code;
  const codeUnder = async (changes) => {
    const platforms = { [platform]: { ...trust.platforms[platform], ...changes } };
    return (await verifyBundle(bundle, { ...trust, platforms })).code;
  };

  it('gives a bundle that verifies offline, and says that it is simulated', async () => {
    expect(demo.stdout).toMatch(/Verified \(SIMULATED\)[\s\S]*Rejected \(SIMULATED\)/);
    const report = await verifyBundle(text, trust);
    expect(report).toMatchObject({ ok: true, simulated: true });
    expect(report.checks).toContainEqual(
      expect.objectContaining({ id: 'platform', status: 'passed' }),
    );
    expect(inspect(text).evidence.kind).toBe(`SIMULATED ${kind}`);
    expect(inspect(bundle.evidence).kind).toBe(`SIMULATED ${kind}`);
  });

  it("is rejected under the vendor's root, and for other code", async () => {
    expect(await codeUnder({ roots: [VENDOR_ROOTS[platform]] })).toBe('UNTRUSTED_ROOT');
    expect(await codeUnder({ measurements: [otherCode] })).toBe('MEASUREMENT_NOT_TRUSTED');
  });

  it('is rejected with changed evidence, identity or platform', async () => {
    const { evidence, identity } = bundle;
    const at = platform === 'tdx' ? 200 : evidence.length - 9;
    const changed = evidence.with(at, evidence[at] === 65 ? 66 : 65);
    expect(await codeWith({ evidence: changed })).toBe('EVIDENCE_SIG_FAILED');
    const model = Buffer.from(identity).indexOf('spam-classifier');
    expect(await codeWith({ identity: identity.with(model, 65) })).toBe('IDENTITY_NOT_BOUND');
    expect(await codeWith({ platform: 'nitro' })).toBe('PLATFORM_MISMATCH');
  });

  if (platform === 'tdx') {
    it('has all four RTMRs in its receipt', async () => {
      const { pcr3, pcr4 } = inspect(text).receipt.claims.enclave_measurements;
      const [{ rtmr2 }] = trust.platforms.tdx.measurements;
      expect([pcr3, pcr4.length]).toEqual([rtmr2, 96]);
      expect((await verifyBundle(text, trust)).warnings.join()).not.toContain('leaves out');
    });

    it('is rejected without its collateral, or with any but the logged bytes', async () => {
      expect(await codeWith({ collateral: undefined })).toBe('COLLATERAL_MISMATCH');
      const collateral = fromUtf8(bundle.collateral);
      const altered = utf8(collateral.replace('UpToDate', 'OutOfDate'));
      expect(await codeWith({ collateral: altered })).toBe('COLLATERAL_SIG_FAILED');
      const { checks } = await verifyBundle(
        { ...bundle, collateral: utf8(`${collateral} `) },
        trust,
      );
      expect(checks.find(({ status }) => status === 'failed').id).toBe('log');
    });
  } else {
    it('has zero registers, and a report that says what trust rests on', () => {
      const { pcr0, pcr1, pcr2 } = inspect(text).receipt.claims.enclave_measurements;
      expect(pcr0 + pcr1 + pcr2).toBe('00'.repeat(3 * 48));
      expect(demo.stdout).toContain('trust rests on the image digest');
    });

    it('is rejected with collateral that nothing would check', async () => {
      expect(await codeWith({ collateral: utf8('{}') })).toBe('COLLATERAL_MISMATCH');
    });
  }
});

describe('a relay in front of a TDX enclave', () => {
  it('fetches collateral from --pcs, and keeps it in its data folder', async () => {
    const folder = scratch.folder();
    const enclave = await startDaemon([
      'enclave',
      '--platform=simulated-tdx',
      `--listen=unix:${folder}/link`,
      `--simulator-data=${folder}`,
      '--workers=1',
    ]);
    onTestFinished(() => enclave.stop('SIGKILL'));
    const [, pcs] = /--pcs (\S+)/.exec(enclave.output.stdout);
    const asked = [];
    const tap = await servePcs(({ url }, response) => {
      asked.push(url);
      get(pcs + url, (answer) =>
        answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
      );
    });
    onTestFinished(tap.close);
    const relay = await startDaemon([
      'relay',
      `--enclave=${enclave.url}`,
      `--trust=${folder}/trust.json`,
      `--data=${folder}/relay`,
      '--port=0',
      `--pcs=${tap.url}`,
      '--pcs-update=early',
    ]);
    onTestFinished(() => relay.stop('SIGKILL'));
    await vi.waitFor(() => expect(relay.output.stderr).toContain('evidence_logged'), 60_000);
    expect(asked.filter((url) => url.endsWith('update=early'))).toHaveLength(2);

    const { evidence } = await (await fetch(`${relay.url}/attestation`)).json();
    const [saved] = readdirSync(`${folder}/relay/collateral`);
    const flags = [
      `--collateral=${folder}/relay/collateral/${saved}`,
      `--trust=${folder}/trust.json`,
    ];
    expect(
      await airlockJson(['evidence', 'verify', '-', ...flags], { input: evidence }),
    ).toMatchObject({
      status: 0,
      simulated: true,
      tcbStatus: 'UpToDate',
    });
  });

  it.each(['file:///etc', 'http://user:secret@127.0.0.1/', 'pccs'])('refuses --pcs %s', (url) => {
    expect(() => urlFlag(url)).toThrow('Expected an http or https URL');
  });
});
