import { copyFileSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { serializeTrust } from '../../verifier/trust.js';
import { airlock, airlockJson } from '../support/cli.js';
import { writeBundles } from '../support/many-bundles.js';
import { trust } from '../support/proofs.js';
import { useScratch } from '../support/scratch.js';

const scratch = useScratch();
const trustFile = scratch.file('trust.json', serializeTrust(trust));
const verify = (...args) => airlockJson(['verify', ...args, '--trust', trustFile]);

async function proofs(count, bad) {
  const folder = scratch.folder();
  return { folder, paths: await writeBundles(folder, count, bad) };
}

describe.concurrent('`verify` with many bundles', () => {
  it('prints a summary that names the bad one, and a row each', async () => {
    const { paths } = await proofs(3, 1);
    const { status, stdout } = await airlock(['verify', ...paths, '--trust', trustFile]);
    expect(status).toBe(1);
    expect(stdout.split('\n').slice(0, 4)).toEqual([
      `Rejected (SIMULATED): 2 of 3 bundles verified, 1 rejected (${paths[1]})`,
      expect.stringMatching(/^ {2}passed .*proof-0.json {2}2026-01-01T/),
      expect.stringMatching(/^ {2}passed .*proof-2.json/),
      expect.stringMatching(/^ {2}FAILED .*proof-1.json.*\[RESPONSE_HASH_MISMATCH\]$/),
    ]);
  });

  it('passes over nothing in a folder, whatever its name or depth', async () => {
    const { folder, paths } = await proofs(1);
    mkdirSync(join(folder, 'deep'));
    writeFileSync(join(folder, 'deep/.hidden'), 'notes');
    writeFileSync(
      join(folder, 'other-trust'),
      serializeTrust({ ...trust, models: [new Uint8Array(32)] }),
    );
    const report = await verify(folder);
    expect(report).toMatchObject({ status: 1, ok: false, code: 'BUNDLE_MALFORMED' });
    expect(report.bundles.filter(({ ok }) => ok).map(({ file }) => file)).toEqual(paths);
    expect(report.counts).toMatchObject({ total: 3, rejected: 2 });
  });

  it('has no verdict if a file is unreadable or too new, or a folder is empty', async () => {
    const { folder, paths } = await proofs(1);
    symlinkSync(folder, join(folder, 'circle'));
    symlinkSync(join(folder, 'gone'), join(folder, 'dangling'));
    const later = { ...JSON.parse(readFileSync(paths[0], 'utf8')), version: 2 };
    writeFileSync(join(folder, 'later'), JSON.stringify(later));
    const report = await verify(folder, scratch.folder());
    expect(report).toMatchObject({ status: 2, ok: false, code: 'FILE_UNREADABLE' });
    expect(report.counts).toMatchObject({ verified: 1, notChecked: 4 });
    expect(report.checks.filter(({ status }) => status === 'passed')).toEqual([]);
  });

  it('warns of the trust file in the folder, which alone is no bundle', async () => {
    const folders = [(await proofs(1)).folder, scratch.folder()];
    for (const folder of folders) copyFileSync(trustFile, join(folder, 'trust.json'));
    const [full, bare] = await Promise.all(folders.map((folder) => verify(folder)));
    expect(full).toMatchObject({ status: 0, ok: true, code: null });
    expect(full.warnings.at(-1)).toContain('trust.json was passed over');
    expect(bare).toMatchObject({ status: 2, message: expect.stringContaining('holds no bundle') });
  });

  it('marks a repeated receipt, and rejects it with --seen', async () => {
    const [path] = (await proofs(1)).paths;
    const [lax, strict] = await Promise.all([
      verify(path, path),
      verify(path, path, '--seen', scratch.folder()),
    ]);
    expect(lax).toMatchObject({
      status: 0,
      bundles: [{ duplicateOf: null }, { duplicateOf: path }],
    });
    expect(lax.warnings.at(-1)).toContain('more than once');
    expect(strict).toMatchObject({ status: 1, code: 'REPLAY_CTI', counts: { verified: 1 } });
    expect(strict.warnings.at(-1)).toContain('a second run rejects them');
  });

  it.each([
    [['--request', trustFile], 2, 'USAGE'],
    [['--response', trustFile], 2, 'USAGE'],
    [['--nonce', '00'.repeat(16)], 2, 'USAGE'],
    [['--max-age', '1'], 1, 'TIMESTAMP_STALE'],
  ])('does not ignore %j', async (flags, status, code) => {
    expect(await verify((await proofs(2)).folder, ...flags)).toMatchObject({ status, code });
  });
});
