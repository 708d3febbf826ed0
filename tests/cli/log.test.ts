// audit, monitor, and the log commands that talk to a relay.
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, it } from 'vitest';
import { csvRow } from '../../cli/io/csv.js';
import { encodeAttestationEntry } from '../../protocol/attestation.js';
import { parseBundle, serializeBundle } from '../../protocol/bundle.js';
import { base64, utf8 } from '../../protocol/bytes.js';
import { verifyCheckpoint } from '../../protocol/checkpoint.js';
import { canonicalJson } from '../../protocol/json.js';
import { verifyBundle } from '../../verifier/bundle.js';
import { serializeTrust } from '../../verifier/trust.js';
import { cheatingRelay } from '../support/cheat.js';
import { airlock, airlockJson } from '../support/cli.js';
import { envelope, logOf, scribe, times } from '../support/history.js';
import { forgeBundle, forgeEnclave, logSigner, trust } from '../support/proofs.js';
import { useScratch } from '../support/scratch.js';

const scratch = useScratch();
const relay = await cheatingRelay(logSigner);
const flags = ['--trust', scratch.file('trust.json', serializeTrust(trust))];
const enclave = await scribe({ identity: { model_id: '=cmd|"calc"' } });
const entries = logOf(enclave.entry, times(300, enclave.infer));
afterAll(relay.close);

it('exports a growing log, and audits the archive with the relay gone', async () => {
  const out = scratch.folder();
  const copy = (log) => airlock(['log', 'export', relay.serve(log), ...flags, '--out', out]);
  expect((await copy(entries.slice(0, 301))).status).toBe(0);
  expect((await copy(entries)).status).toBe(0);
  expect(await copy(entries.slice(1))).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('LOG_ROLLED_BACK'),
  });
  expect(readdirSync(join(out, 'log/chunks/entries')).sort()).toEqual(['0', '1', '2.89']);

  const audit = (...more) => airlockJson(['audit', out, ...flags, ...more]);
  const strict = await audit('--strict');
  expect(strict).toMatchObject({ status: 1, code: 'TAIL_OPEN' });
  const excused = [strict.enclaves[0].id, '00'.repeat(32)].map((id) => `--allow-open=${id}`);
  expect(await audit(...excused)).toMatchObject({
    status: 0,
    entries: '601',
    enclaves: [{ receipts: 300, tail: 'open' }],
  });
  rmSync(join(out, 'log/chunks/entries/1'));
  expect(await airlockJson(['audit', out, ...flags])).toMatchObject({
    status: 2,
    code: 'FILE_UNREADABLE',
  });
});

it('prints CSV with one row for each entry, the faults in place, and no live formula', async () => {
  const doctored = logOf(entries.slice(0, 3), entries.slice(5, 7));
  const { status, stdout } = await airlock(['audit', relay.serve(doctored), ...flags, '--csv']);
  const rows = stdout.trimEnd().split('\r\n');
  expect([status, rows.length]).toEqual([1, 8]);
  expect(rows[4]).toMatch(/^3,"receipt",.*,"'=cmd\|""calc""",3,.*"SEQUENCE_GAP"/);
  expect(rows[7]).toMatch(/^,"verdict",.*Rejected.*SIMULATED/);
});

describe('an audit with filters', async () => {
  const other = await scribe();
  const log = logOf(
    other.entry,
    other.infer({}, { agent_id: 'key:ci' }),
    other.infer({}, { agent_id: '=evil\u001b[2J' }),
    envelope({ agent_id: 'key:ci', reason: 'policy_block', issued_at: '2026-01-02T00:00:00Z' }),
  );
  const audit = (...more) => airlock(['audit', relay.serve(log), ...flags, ...more]);

  it('gives its counts in words and in JSON', async () => {
    const { stdout } = await audit('--until=2026-01-02', '--model=model');
    expect(stdout).toContain('Filter: before 2026-01-03T00:00:00.000Z, model "model".');
    expect(stdout).toContain('Requests: 3. Inferences: 2. Refusals: 1.');
    for (const line of [/2026-01-02 +1 +0 +1/, /key:ci +2 +1 +1/, /=evil\\u001b\[2J +1/, /deny +1/])
      expect(stdout).toMatch(line);
    expect(JSON.parse((await audit('--since=2026-01-02', '--json')).stdout)).toMatchObject({
      entries: '6',
      filter: { since: '2026-01-02T00:00:00.000Z', until: null },
      counts: { requests: 1, byCaller: [{ name: 'key:ci', refusals: 1 }] },
    });
  });

  it('adds its columns after the first nine, and keeps a caller as text', async () => {
    const rows = (await audit('--csv', '--caller', '=evil\u001b[2J')).stdout.split('\r\n');
    expect(rows[0].replaceAll('"', '')).toBe(
      '\uFEFFentry,kind,hash,enclave,model,sequence,time,status,detail,caller,decision,reason,tool,day,counted',
    );
    expect(rows.slice(1, -1).map((row) => row.split(',', 2).join())).toEqual([
      '3,"receipt"',
      '4,"envelope"',
      ',"tail"',
      ',"filter"',
      ',"verdict"',
    ]);
    expect(rows[1]).toContain(`,"'=evil\\u001b[2J","allow","test",,"2026-01-01","inference"`);
  });

  it('says in the CSV and beside it that nothing matches', async () => {
    expect(await audit('--csv', '--caller=ci')).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/"filter",+"empty",.*No request matches/),
      stderr: expect.stringMatching(/No request matches.*key:NAME/),
    });
  });

  it.each([
    [['--since=yesterday'], 'must be a date'],
    [['--model=a', '--model=b'], 'only once'],
  ])('refuses %j before it prints a row', async (wrong, reason) => {
    const refusal = { status: 2, stdout: '', stderr: expect.stringContaining(reason) };
    expect(await audit('--csv', ...wrong)).toMatchObject(refusal);
  });
});

it.each([
  ['+1', `"'+1"`],
  [' @SUM(A1)', `"' @SUM(A1)"`],
  ['-2+3', `"'-2+3"`],
  ['\t=1', '"\\u0009=1"'],
  ['a,b\r\n=1', '"a,b\\u000d\\u000a=1"'],
  ['0012e45', `"'0012e45"`],
])('keeps the cell %j as text', (cell, written) => {
  expect(csvRow([cell, 1])).toBe(`${written},1\r\n`);
});

it('monitors: exits 1 on a fork, saves the proof, and keeps its state', async () => {
  const folder = scratch.folder();
  const state = join(folder, 'state');
  const monitor = (log, ...more) =>
    airlockJson(['monitor', relay.serve(log), ...flags, '--state', state, ...more]);
  expect(await monitor(entries.slice(0, 5))).toMatchObject({
    status: 0,
    warnings: [expect.any(String)],
  });
  expect(await monitor(entries.slice(0, 9))).toMatchObject({ status: 0, warnings: [] });
  const saved = readFileSync(state, 'utf8');
  const unwritable = await airlockJson([
    'monitor',
    relay.url,
    ...flags,
    '--state',
    join(state, 'below'),
  ]);
  expect(unwritable).toMatchObject({ status: 2, code: 'FILE_UNWRITABLE' });

  const forked = await monitor(entries.with(2, utf8('forged')), '--interval', '1');
  const [file] = readdirSync(folder).filter((name) => name.includes('conflict'));
  expect(forked).toMatchObject({
    status: 1,
    code: 'LOG_FORKED',
    message: expect.stringContaining(file),
  });
  const { known, rival } = JSON.parse(readFileSync(join(folder, file), 'utf8'));
  const [a, b] = [known, rival].map((text) => verifyCheckpoint(base64.decode(text), [logSigner]));
  expect([a.size, b.size]).toEqual([16n, 16n]);
  expect(a.peaks).not.toEqual(b.peaks);
  expect(readFileSync(state, 'utf8')).toBe(saved);
});

it("carries a bundle forward, or shows that the log has dropped the bundle's receipt", async () => {
  const bundle = await forgeBundle(await forgeEnclave());
  const log = [
    encodeAttestationEntry(bundle),
    bundle.receipt,
    canonicalJson(bundle.envelope),
    ...entries,
  ];
  const old = scratch.file('bundle.json', serializeBundle(bundle));
  const forward = (served) =>
    airlockJson(['log', 'forward', relay.serve(served), old, ...flags, '--out', `${old}.new`]);

  expect(await forward(log.toSpliced(1, 1))).toMatchObject({ status: 1, code: 'LOG_FORKED' });
  expect(await forward(log)).toMatchObject({ status: 0 });
  const renewed = parseBundle(readFileSync(`${old}.new`));
  expect(renewed.inclusion.receipt.length).toBeGreaterThan(bundle.inclusion.receipt.length);
  expect((await verifyBundle(renewed, trust)).ok).toBe(true);
});
