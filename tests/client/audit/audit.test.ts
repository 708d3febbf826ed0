import { afterAll, beforeEach, describe, expect, it } from 'vitest';
import { auditLog } from '../../../client/audit/audit.js';
import { createLogFollower } from '../../../client/log/follower.js';
import { concat, utf8 } from '../../../protocol/bytes.js';
import { ed25519Signer } from '../../../protocol/crypto/index.js';
import { cheatingRelay, rechain } from '../../support/cheat.js';
import { rejectionOf } from '../../support/errors.js';
import { logOf, scribe, times } from '../../support/history.js';
import { logSigner, trust } from '../../support/proofs.js';
import { filled, flipped } from '../../support/receipts.js';

const relay = await cheatingRelay(logSigner);
const audit = (entries, options) => auditLog(relay.serve(entries), trust, options);
const found = ({ findings }) => findings.map(({ entry, code }) => `${entry} ${code}`);
const statuses = ({ checks }) => Object.fromEntries(checks.map(({ id, status }) => [id, status]));
afterAll(relay.close);
beforeEach(() => Object.assign(relay, { sessions: [], edit: (_, reply) => reply }));

const a = await scribe();
const [one, two, three] = times(3, a.infer);
const [interim, final] = [a.tally(), a.tally({ final: true })];
const honest = logOf(a.entry, one, two, three, interim, final);

describe('an honest log', () => {
  it('passes every check once its enclave has signed a final tally', async () => {
    const report = await audit(honest);
    expect(report).toMatchObject({ ok: true, simulated: true, entries: '9', findings: [] });
    expect(report.enclaves).toMatchObject([{ receipts: 3, tail: 'closed', model: 'model' }]);
    expect(new Set(Object.values(statuses(report)))).toEqual(new Set(['passed']));
  });

  it('may be empty', async () => {
    expect(await audit([])).toMatchObject({ ok: true, entries: '0', enclaves: [] });
  });

  it('may span chunks, with two enclaves in turn and a pair cut by the boundary', async () => {
    const [b, c] = [await scribe(), await scribe()];
    const entries = logOf(
      b.entry,
      b.tally(),
      c.entry,
      times(300, () => [b.infer(), c.infer()]),
    );
    const seen = [];
    const report = await audit(entries, { onEntries: (some) => void seen.push(...some) });
    expect(report).toMatchObject({ ok: true, enclaves: [{ receipts: 300 }, { receipts: 300 }] });
    expect(seen.map(({ number }) => Number(number))).toEqual([...entries.keys()]);
    expect([seen[255].fact.kind, seen[256].fact.kind]).toEqual(['receipt', 'envelope']);

    const swapped = logOf(entries.with(256, entries[258]));
    expect(found(await audit(swapped))).toEqual(['256 ACTA_DIGEST_MISMATCH']);
  });

  it('may not begin a chunk with a decision whose receipt was dropped', async () => {
    const b = await scribe();
    const entries = logOf(b.entry, b.tally(), times(127, b.infer), b.infer()[1]);
    expect(found(await audit(entries))).toEqual(['256 NOT_IN_LOG']);
  });
});

describe('a relay that signs a doctored log', async () => {
  const stranger = await scribe({
    pcrs: new Map([0, 1, 2].map((index) => [index, filled(48, 9)])),
  });
  const otherKey = ed25519Signer(filled(32, 99));
  const late = a.infer();
  const altered = (entry, from, to) => utf8(Buffer.from(entry).toString().replace(from, to));

  it.each([
    ['drops an inference', logOf(a.entry, one, three, final), '3 SEQUENCE_GAP'],
    ['drops the first inference', logOf(a.entry, two, three, final), '1 SEQUENCE_GAP'],
    ['drops a receipt alone', logOf(a.entry, one, two[1]), '3 NOT_IN_LOG'],
    ['drops a decision', logOf(a.entry, one[0], two), '2 DECISION_MISSING'],
    ['drops the last decision', logOf(a.entry, one[0]), 'null DECISION_MISSING'],
    ['drops the evidence', logOf(one), '0 NOT_IN_LOG'],
    ['repeats an inference', logOf(a.entry, one, two, two), '5 SEQUENCE_CONFLICT'],
    ['repeats a decision', logOf(a.entry, one, one[1]), '3 NOT_IN_LOG'],
    ['repeats the evidence', logOf(a.entry, one, a.entry), '3 ENTRY_REPEATED'],
    ['repeats a tally', [...honest, final], '9 ENTRY_REPEATED'],
    ['alters a receipt', honest.with(3, flipped(two[0], 40)), '3 SIG_FAILED'],
    ['alters a decision', honest.with(4, altered(honest[4], 'test', 'best')), '4 ACTA_SIG_FAILED'],
    ['respells a decision', honest.with(6, concat(honest[6], utf8(' '))), '6 ENTRY_MALFORMED'],
    ['alters the evidence', honest.with(0, flipped(a.entry, 200)), /^0 (EVIDENCE|CERT)_/],
    ['alters a tally', honest.with(8, flipped(final)), '8 SIG_FAILED'],
    ['adds junk', [...honest, utf8('junk')], '9 ENTRY_MALFORMED'],
    ['reorders inferences', logOf(a.entry, two, one, three), '1 SEQUENCE_GAP'],
    ['logs evidence after its receipt', logOf(one, a.entry), '0 NOT_IN_LOG'],
    ['moves a tally back', logOf(a.entry, one, interim), '3 RECEIPTS_WITHHELD'],
    ['moves a tally on', logOf(a.entry, one, two, three, late, interim), '9 LOG_ORDER_INVALID'],
    ['logs a receipt after the final tally', logOf(honest, late), '9 SEQUENCE_CONFLICT'],
    ['breaks the chain of envelopes', [a.entry, ...one, ...two], '4 ACTA_CHAIN_BROKEN'],
    ['signs decisions with another key', rechain(honest, otherKey), '2 ACTA_KEY_UNKNOWN'],
    ['admits an unpinned enclave', logOf(stranger.entry), '0 MEASUREMENT_NOT_TRUSTED'],
    ['logs the tally of no enclave', logOf(a.entry, stranger.tally()), '1 NOT_IN_LOG'],
  ])('is caught when it %s', async (_, entries, first) => {
    const report = await audit(entries);
    expect(report.ok).toBe(false);
    expect(found(report)[0]).toMatch(first);
    expect(Object.values(statuses(report))).toContain('failed');
  });
});

describe('a withheld tail', () => {
  it('shows against a logged tally', async () => {
    expect(found(await audit(logOf(a.entry, one, two, final)))).toEqual(['5 RECEIPTS_WITHHELD']);
  });

  it("shows against the tally that answers the audit's challenge", async () => {
    const b = await scribe();
    const pairs = times(2, b.infer);
    relay.sessions = [{ count: async (challenge) => b.tally({ challenge }) }];
    expect(found(await audit(logOf(b.entry, pairs[0])))).toEqual(['null RECEIPTS_WITHHELD']);
    expect(found(await audit([]))).toEqual(['null RECEIPTS_WITHHELD']);
    expect(await audit(logOf(b.entry, pairs))).toMatchObject({
      ok: true,
      enclaves: [{ tail: 'current' }],
    });
  });

  it.each([
    ['hides the tallies too', () => []],
    [
      'replays an old answer',
      () => [{ count: async () => a.tally({ count: 2n, challenge: filled(32, 1) }) }],
    ],
    [
      'forges an answer',
      () => [{ count: async (challenge) => flipped(a.tally({ count: 2n, challenge })) }],
    ],
  ])('is reported as possible when the relay %s', async (_, sessions) => {
    relay.sessions = sessions();
    const report = await audit(logOf(a.entry, one, two));
    expect(report).toMatchObject({ ok: true, enclaves: [{ tail: 'open' }] });
    expect(statuses(report).tails).toBe('not-checked');
    expect(report.warnings.join()).toContain('could be withheld');
    const strictly = async (allowOpen) =>
      found(await audit(logOf(a.entry, one, two), { allowOpen }));
    expect(await strictly([])).toEqual(['null TAIL_OPEN']);
    expect(await strictly([report.enclaves[0].id])).toEqual([]);
  });

  it('shows even beside a forged answer', async () => {
    const answer = (challenge) => a.tally({ count: 3n, challenge });
    relay.sessions = [
      async (challenge) => flipped(answer(challenge)),
      async (challenge) => answer(challenge),
    ].map((count) => ({ count }));
    expect(found(await audit(logOf(a.entry, one, two)))).toEqual(['null RECEIPTS_WITHHELD']);
  });

  it('cannot be behind a final tally, so a strict audit passes', async () => {
    expect((await audit(honest, { allowOpen: [] })).ok).toBe(true);
  });
});

describe('a relay that serves other bytes than it signed', () => {
  const editing = (part, change) => (path, reply) =>
    path.includes(part) ? { ...reply, body: change(reply.body) } : reply;

  it.each([
    ['a node', editing('/nodes/', (body) => flipped(body, 70)), 'LOG_INCONSISTENT'],
    ['an entry', editing('/entries/', (body) => flipped(body)), 'LOG_INCONSISTENT'],
    ['a short chunk', editing('/entries/', (body) => body.subarray(0, -1)), 'ENTRY_MALFORMED'],
    ['a long chunk', editing('/nodes/', (body) => concat(body, filled(32, 0))), 'ENTRY_MALFORMED'],
    ['a checkpoint that is none', editing('checkpoint', () => '{}'), 'PROOF_MALFORMED'],
  ])('is caught at %s', async (_, edit, code) => {
    relay.edit = edit;
    expect(await audit(honest)).toMatchObject({ ok: false, code });
  });

  it("is caught with another log's checkpoint of the same size", async () => {
    const other = await (await fetch(`${relay.serve(honest.toReversed())}/log/checkpoint`)).text();
    relay.edit = editing('checkpoint', () => other);
    expect(found(await audit(honest))).toEqual(['null LOG_INCONSISTENT']);
  });

  it('is caught with a log key that is not trusted, and nothing else passes', async () => {
    const logKeys = [ed25519Signer(filled(32, 98))];
    const report = await auditLog(relay.serve(honest), { ...trust, logKeys });
    expect(report).toMatchObject({ ok: false, code: 'LOG_INCONSISTENT' });
    expect(Object.values(statuses(report))).not.toContain('passed');
  });

  it('gets no verdict if it withholds a chunk', async () => {
    relay.edit = (path, reply) => (path.includes('/entries/') ? { ...reply, status: 404 } : reply);
    expect(await rejectionOf(audit(honest))).toBe('REQUEST_REFUSED');
  });
});

it("holds the log to a monitor's state", async () => {
  const follower = createLogFollower({ url: relay.serve(honest.slice(0, 5)), trust });
  await follower.update();
  const state = follower.state();
  const b = await scribe();
  expect((await audit(honest, { state })).code).toBe(null);
  expect((await audit(honest.slice(0, 3), { state })).code).toBe('LOG_ROLLED_BACK');
  expect((await audit(logOf(b.entry, times(3, b.infer)), { state })).code).toBe('LOG_FORKED');
});
