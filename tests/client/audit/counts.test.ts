import { afterAll, describe, expect, it } from 'vitest';
import { auditLog } from '../../../client/audit/audit.js';
import { countCaveats, countTables } from '../../../verifier/audit/count-words.js';
import { Counter, MAX_NAMES } from '../../../verifier/audit/counts.js';
import { cheatingRelay } from '../../support/cheat.js';
import { envelope, logOf, scribe, times } from '../../support/history.js';
import { logSigner, trust } from '../../support/proofs.js';
import { flipped } from '../../support/receipts.js';

const relay = await cheatingRelay(logSigner);
afterAll(relay.close);

async function audit(entries, filter) {
  const rows = [];
  const onRows = (some) => void rows.push(...some);
  const report = await auditLog(relay.serve(entries), trust, { ...filter, onRows });
  return { ...report, rows, listed: rows.map(({ entry }) => Number(entry)) };
}
const sizes = (groups) => Object.fromEntries(groups.map(({ name, requests }) => [name, requests]));

const [a, b] = [await scribe(), await scribe({ identity: { model_id: 'other' } })];
const ci = { agent_id: 'key:ci' };
const committed = { committed_fields_root: '0'.repeat(64) };
const on = (time) => ({ issued_at: `2026-01-${time}Z` });
const log = logOf(
  a.entry,
  b.entry,
  // 2 and 3: the decision is dated a day after its receipt.
  a.infer({}, { ...ci, ...on('02T00:00:00') }),
  b.infer({ model_id: 'other' }),
  a.infer({}, committed),
  a.infer({}, { reason: 'receipt_recovered' }),
  // 10 to 12
  envelope({ ...ci, ...on('02T00:00:00') }),
  envelope({ agent_id: '(hidden)', decision: 'rate_limit', ...on('02T23:59:59.999') }),
  envelope({ ...ci, decision: 'allow', served: false, ...on('03T00:00:00') }),
  // 13 to 15: an MCP tool with a model's name.
  envelope({ ...ci, mode: 'enforce', decision: 'allow', ...on('03T01:00:00') }),
  envelope({ ...ci, mode: 'shadow', ...on('03T01:00:00') }),
  envelope({ ...ci, mode: 'enforce', ...on('03T01:00:00') }),
  envelope({
    type: 'protectmcp:lifecycle',
    lifecycle_event: 'session_end',
    decision: undefined,
    ...ci,
  }),
  envelope({
    type: 'airlock:unlogged_decisions',
    counts: { deny: 5, rate_limit: 2 },
    decision: undefined,
  }),
);

describe('the counts', () => {
  it('take each request once, for what came of it', async () => {
    const { ok, filter, counts, listed, warnings } = await audit(log);
    expect([ok, filter, listed]).toEqual([true, null, [...log.keys()]]);
    expect(counts).toMatchObject({
      ...{ requests: 10, inferences: 4, refusals: 2, unserved: 1, toolCalls: 2, toolRefusals: 1 },
      ...{ unlogged: 7, unattributed: 0 },
    });
    expect(sizes(counts.byDay)).toEqual({ '2026-01-01': 4, '2026-01-02': 2, '2026-01-03': 4 });
    expect(sizes(counts.byModel)).toEqual({ model: 6, other: 1, '(none)': 3 });
    expect(sizes(counts.byDecision)).toEqual({ allow: 6, deny: 3, rate_limit: 1 });
    expect(sizes(counts.byCaller)).toEqual({
      'key:ci': 6,
      '(anonymous)': 1,
      '(hidden)': 1,
      '(unknown)': 1,
      '"(hidden)"': 1,
    });
    expect(warnings.join()).toMatch(/only as a sum.*: 7/);
  });

  it("give a receipt its decision's caller across chunks, and none if that is forged", async () => {
    const c = await scribe();
    const entries = logOf(
      c.entry,
      times(128, () => c.infer({}, ci)),
    );
    const honest = await audit(entries, { caller: 'key:ci' });
    expect(honest.counts.byCaller).toMatchObject([{ name: 'key:ci', inferences: 128 }]);
    expect(honest.rows.at(-2)).toMatchObject({ entry: 255n, caller: 'key:ci', decision: 'allow' });
    const unsigned = Buffer.from(Buffer.from(entries[2]).toString().replace('key:ci', 'key:cj'));
    const forged = await audit([...entries.slice(0, 2), unsigned]);
    expect(sizes(forged.counts.byCaller)).toEqual({ '(unknown)': 1 });
  });

  it('keep so many names and no more, and still add up', () => {
    const counter = new Counter();
    const refuse = (caller) => counter.add({ counted: 'refusal', caller });
    refuse('x'.repeat(257));
    for (let n = 0; n < MAX_NAMES + 500; n++) refuse(`agent${n}`);
    for (const late of ['agent7', '(hidden)']) refuse(late);
    const counts = counter.counts();
    expect(counts.byCaller).toHaveLength(MAX_NAMES + 2);
    expect(sizes(counts.byCaller)).toMatchObject({ agent7: 2, '(hidden)': 1, '(others)': 501 });
    expect(countCaveats(counts, null).join()).toContain('counted as (others)');
    const lines = countTables(counts)[2].slice(1);
    expect(lines).toHaveLength(22);
    expect(lines.reduce((sum, line) => sum + Number(line[1]), 0)).toBe(counts.requests);
  });
});

describe('a filter', () => {
  it.each([
    [{ since: '2026-01-02', until: '2026-01-02' }, [10, 11]],
    [{ since: '2026-01-02T01:00:00+01:00', until: '2026-01-02T23:59:59.999Z' }, [10]],
    [{ since: new Date('2026-01-03T00:00:00.001Z') }, [13, 14, 15]],
    [{ until: '2026-01-01', caller: 'key:ci' }, [2, 3]],
    [{ model: 'other' }, [1, 4, 5]],
    [{ model: 'model', caller: 'key:ci' }, [2, 3, 10, 12]],
    [{ caller: '(hidden)' }, [6, 7]],
    [{ caller: '(anonymous)' }, [4, 5]],
  ])('%j lists the entries %j, and counts those', async (filter, entries) => {
    const { listed, rows, counts } = await audit(log, filter);
    expect(listed).toEqual(entries);
    expect(counts.requests).toBe(rows.filter(({ counted }) => counted).length);
  });

  it("says what it left out that could be the caller's", async () => {
    const { counts, warnings } = await audit(log, { caller: 'key:ci' });
    expect(counts).toMatchObject({ requests: 6, unattributed: 2, unlogged: 7 });
    expect(warnings.join()).toContain('could be this one: 2');
    const later = await audit(log, { caller: 'key:ci', since: '2026-01-02' });
    expect(later.counts).toMatchObject({ unattributed: 0, unlogged: 0 });
  });

  it('says that nothing matches, and hides no fault', async () => {
    const empty = await audit(log, { model: 'mode' });
    expect(empty).toMatchObject({ ok: true, listed: [] });
    expect(empty.warnings).toContain('No request matches the filter.');

    const doctored = log.with(8, flipped(log[8]));
    const [whole, part] = [await audit(doctored), await audit(doctored, { since: '2030-01-01' })];
    expect(part).toMatchObject({ ok: false, code: 'SIG_FAILED', listed: [8] });
    for (const field of ['checks', 'findings', 'enclaves', 'entries'])
      expect(part[field]).toEqual(whole[field]);
    expect(whole.counts.inferences).toBe(3);
  });

  it.each([
    [{ since: '2026-01-01T12:00:00' }, 'with its zone'],
    [{ until: '2026-02-30' }, '"until" must be a date'],
    [{ since: new Date(Number.NaN) }, '"since" must be a date'],
    [{ since: '2026-01-02', until: '2026-01-01' }, 'the period is empty'],
    [{ caller: '' }, 'not empty'],
    [{ model: ['a', 'b'] }, 'one name'],
  ])('refuses %j', async (filter, reason) => {
    const refusal = { code: 'USAGE', message: expect.stringContaining(reason) };
    await expect(audit(log, filter)).rejects.toMatchObject(refusal);
  });
});
