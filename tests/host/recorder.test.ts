// The relay against an admitted enclave that signs what it should not.
import { afterEach, beforeEach, expect, it, onTestFinished, vi } from 'vitest';
import { openDataFolder } from '../../host/data/folder.js';
import { Ledger } from '../../host/log/ledger.js';
import { Prover } from '../../host/log/prover.js';
import { answerHeaders } from '../../host/routes/answer-headers.js';
import { Recorder } from '../../host/upstream/recorder.js';
import { inclusionPath, leafCount, leafIndex } from '../../protocol/mmr/indices.js';
import { appraiseEnclave } from '../../verifier/enclave.js';
import { codeOf, rejectionOf } from '../support/errors.js';
import { scribe } from '../support/history.js';
import { logSigner, NOW, trust } from '../support/proofs.js';
import { filled } from '../support/receipts.js';
import { until } from '../support/relay.js';
import { useScratch } from '../support/scratch.js';

const scratch = useScratch();
const [own, other] = [await scribe(), await scribe()];
const enclave = await appraiseEnclave(own.attestation, trust);
const numbered = (sequence_number) => own.receipt({ sequence_number });
const entries = async () => leafCount(await data.store.size());
let data;
let link;
let recorder;

beforeEach(async () => {
  data = await openDataFolder(scratch.folder());
  link = [];
  recorder = new Recorder(new Ledger({ ...data, clock: () => NOW }), {
    send: ({ type, sequence }) => link.push(sequence ?? type),
    close: ({ code }) => link.push(code),
  });
});
afterEach(() => data.store.close());

it("logs neither another enclave's receipt nor its tally", () => {
  expect(codeOf(() => recorder.receipt(other.receipt(), enclave))).toBe('SIG_FAILED');
  expect(codeOf(() => recorder.tally(other.tally(), enclave))).toBe('LINK_PROTOCOL');
  expect(codeOf(() => recorder.tally(numbered(1n), enclave))).toBe('ENTRY_MALFORMED');
  expect(recorder.unflushed).toBe(0);
});

it.each([
  ['a gap', () => recorder.receipt(numbered(3n), enclave), 'SEQUENCE_GAP'],
  [
    'a second receipt with one number',
    () => recorder.receipt(numbered(1n), enclave),
    'SEQUENCE_CONFLICT',
  ],
  [
    'a tally of receipts that never came',
    () => recorder.tally(own.tally({ count: 2n }), enclave),
    'SEQUENCE_GAP',
  ],
])('ends the link at %s, and acknowledges nothing of it', async (_, send, code) => {
  await recorder.receipt(numbered(1n), enclave);
  await until(() => link.length === 1);
  expect(await rejectionOf(send())).toBe(code);
  expect([link, await entries()]).toEqual([[1n, code], 2n]);
});

it('logs a resent receipt once, and no tally that has been overtaken', async () => {
  const [receipt, early] = [numbered(1n), own.tally({ count: 0n })];
  const [older, newer] = [own.tally({ count: 1n }), own.tally({ count: 1n, final: true })];
  await Promise.all([receipt, receipt].map((one) => recorder.receipt(one, enclave)));
  for (const tally of [early, newer, older, newer]) await recorder.tally(tally, enclave);
  await until(() => link.includes('farewell'));
  expect(await entries()).toBe(3n);
});

it.each([
  [2n ** 8n, ['Air-Inclusion', 'Acta-Inclusion']],
  [2n ** 30n, ['Air-Inclusion']],
  [2n ** 62n, []],
])('keeps the headers under 4 KB in a log of %i entries', async (leaves, kept) => {
  const [size, value] = [leafIndex(leaves), filled(32, 1)];
  const prove = (index) => {
    const { path, peak } = inclusionPath(index, size);
    return { proof: { index, path: path.map(() => value) }, peak: { index: peak, value } };
  };
  const tree = { size, paths: { prove } };
  const [receipt, envelope] = own.infer().map((bytes, at) => ({ bytes, index: BigInt(at), tree }));
  const answer = {
    responseNonce: filled(32, 1),
    proof: { receipt, envelope, attestationHash: filled(32, 2) },
  };
  const headers = await answerHeaders(answer, new Prover(data.store, logSigner));
  expect(Object.keys(headers).filter((name) => name.endsWith('Inclusion'))).toEqual(kept);
  expect(JSON.stringify(headers).length).toBeLessThan(3700);
  const cors = { 'Access-Control-Allow-Origin': 'o'.repeat(500) };
  const beside = await answerHeaders(answer, new Prover(data.store, logSigner), cors);
  expect(JSON.stringify({ ...beside, ...cors }).length).toBeLessThan(3700);
});

it('sends the acknowledgement that it owes before the farewell', async () => {
  const [receipts, tally] = [[1n, 2n, 3n].map(numbered), own.tally({ count: 3n, final: true })];
  await Promise.all([
    ...receipts.map((one) => recorder.receipt(one, enclave)),
    recorder.tally(tally, enclave),
  ]);
  expect(link.slice(-2)).toEqual([3n, 'farewell']);
});

it("holds back too few acknowledgements to fill the enclave's window", async () => {
  vi.useFakeTimers({ toFake: ['setTimeout'] });
  onTestFinished(() => vi.useRealTimers());
  const receipts = Array.from({ length: 130 }, (_, at) => numbered(BigInt(at + 1)));
  await Promise.all(receipts.map((one) => recorder.receipt(one, enclave)));
  expect(link).toEqual([64n, 128n]);
  await vi.advanceTimersByTimeAsync(10);
  expect(link).toEqual([64n, 128n, 130n]);
});
