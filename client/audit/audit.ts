import { CHECKPOINT_PATH, type Checkpoint, readCheckpoint } from '../../protocol/checkpoint.js';
import type { LogSource } from '../../protocol/chunks.js';
import { type Random, randomBytes, sha256 } from '../../protocol/crypto/index.js';
import { InputError, isRejection } from '../../protocol/errors.js';
import { leafCount } from '../../protocol/mmr/indices.js';
import { directoryApi } from '../../protocol/remote/directory.js';
import { RefusalError } from '../../protocol/remote/refusal.js';
import { relayApi } from '../../protocol/remote/relay-api.js';
import type { Clock } from '../../protocol/time.js';
import { EvidenceIndex } from '../../verifier/audit/evidence-index.js';
import { createExaminer } from '../../verifier/audit/examine.js';
import type { AuditCheck, AuditedEntry, Examine, Fact } from '../../verifier/audit/facts.js';
import { type AuditFilter, appliedFilter, parseFilter } from '../../verifier/audit/filter.js';
import { type Answers, FreshnessCheck } from '../../verifier/audit/freshness.js';
import { Replay } from '../../verifier/audit/replay.js';
import { type AuditReport, auditReport, Findings, openTails } from '../../verifier/audit/report.js';
import type { AuditRow } from '../../verifier/audit/rows.js';
import { Selection } from '../../verifier/audit/selection.js';
import { requireRelayKeys, type Trust, type TrustInput } from '../../verifier/trust.js';
import { demandedQuorum, staleQuorumWarnings } from '../../verifier/witnesses.js';
import { fetchCosigned } from '../log/cosigned.js';
import { advanceTo } from '../log/follow.js';
import { logSource } from '../log/source.js';
import { parseLogState } from '../log/state.js';
import { challengeRelay } from './challenge.js';
import { CosignedTreeCheck } from './cosigned-tree.js';
import { DirectoryHeadsCheck } from './directory-heads.js';
import { examinedRuns } from './runs.js';
import { TreeCheck } from './tree.js';

/** The filters narrow `counts` and `onRows`. Every entry is verified whatever they say. */
export interface AuditOptions extends AuditFilter {
  /** A follower's saved state. The log must begin with it. */
  state?: string | undefined;
  /**
   * Makes the audit strict: a relay must answer its challenge, and only the enclaves with these ids
   * may have an open tail. By default either gives a warning.
   */
  allowOpen?: readonly string[] | undefined;
  /** The log is an exported copy, which can answer no challenge. */
  archive?: boolean | undefined;
  /** Called for each chunk of entries, in order, with no filter. The audit waits for it. */
  onEntries?(entries: readonly AuditedEntry[], total: bigint): void | Promise<void>;
  /** Gets, in order, the rows that match the filters and those with a fault. The audit waits for it. */
  onRows?(rows: readonly AuditRow[]): void | Promise<void>;
  /** Does the costly checks elsewhere, such as in worker threads. */
  examine?: Examine | undefined;
  /** How long to wait for the witnesses that the trust demands. */
  witnessWaitMs?: number | undefined;
  random?: Random | undefined;
  clock?: Clock | undefined;
}

/**
 * Replays a whole log, in memory that grows only with its enclaves and the directory's heads. A faulty log gives
 * a report with `ok: false`. An error is thrown only when the log cannot be read, or an option
 * is wrong.
 *
 * @example
 * ```js
 * import { readFile } from 'node:fs/promises';
 * import { auditLog, parseTrust } from 'airlock-tee';
 *
 * const trust = parseTrust(await readFile('trust.json'));
 * const january = { since: '2026-01-01', until: '2026-01-31' };
 * const report = await auditLog('http://127.0.0.1:8080', trust, january);
 * if (!report.ok) throw new Error(report.message);
 * console.table(report.counts.byCaller);
 * ```
 */
export async function auditLog(
  url: string | URL | LogSource,
  given: TrustInput,
  options: AuditOptions = {},
): Promise<AuditReport> {
  const filter = parseFilter(options);
  const trust = requireRelayKeys(given);
  if (trust.releaseKeys) {
    const remedy = "audit the relay's URL, or use a trust file that pins measurements";
    throw new InputError(
      'TRUST_INVALID',
      `the trust file follows releases, which the log alone does not hold; ${remedy}`,
    );
  }
  const log = logSource(url);
  const known = options.state === undefined ? undefined : parseLogState(options.state, trust);
  const findings = new Findings();
  const replay = new Replay();
  const heads = new DirectoryHeadsCheck();
  const selection = new Selection(filter);
  const list = async (rows: AuditRow[]): Promise<void> => {
    if (rows.length > 0) await options.onRows?.(rows);
  };
  const attempt = <T>(check: AuditCheck, step: () => T | Promise<T>): Promise<T | undefined> =>
    recordFailure(findings, check, step);

  // The challenge first: an honest checkpoint then holds all that the answers count.
  const askedAt = (options.clock ?? Date.now)();
  const answers: Answers = options.archive
    ? { tallies: [], archive: true }
    : await challengeRelay(log, (options.random ?? randomBytes)(32), trust.logKeys);
  const { tallies } = answers;
  const freshness = new FreshnessCheck(answers, askedAt);
  const served = await log.get(CHECKPOINT_PATH);
  const present = await attempt('checkpoint', () => readCheckpoint(served, trust.logKeys));

  const witnessing =
    present &&
    (await attempt('witnesses', () =>
      fetchCosigned(log, trust, {
        entries: leafCount(present.size),
        waitMs: options.witnessWaitMs,
        archive: answers.archive,
      }),
    ));
  // Or a relay could show recent cosignatures, and keep the entries under them from the auditor.
  const owed =
    !answers.archive && demandedQuorum(trust.witnesses) ? (witnessing?.checkpoint.size ?? 0n) : 0n;
  const checkpoint =
    present && (await attempt('checkpoint', () => reaching(log, trust, present, owed)));

  async function replayAll(signed: Checkpoint): Promise<true> {
    const total = leafCount(signed.size);
    const evidence = new EvidenceIndex();
    const tree = new TreeCheck(log, signed, known?.checkpoint);
    const cosigned = new CosignedTreeCheck(log, [witnessing?.checkpoint, known?.cosigned]);
    const intact = (): boolean => !findings.byCheck.has('tree');
    const examine = options.examine ?? createExaminer(trust);
    for await (const { first, entries, facts } of examinedRuns(log, total, evidence, examine)) {
      const hashes = entries.map(sha256);
      if (intact())
        await attempt('tree', () => tree.append(hashes, (state) => freshness.passes(state)));
      if (intact()) await attempt('tree', () => cosigned.append(hashes));
      const audited = hashes.map((hash, offset): AuditedEntry => {
        const [number, fact] = [first + BigInt(offset), facts[offset] as Fact];
        if (fact.kind === 'attestation') evidence.reached(number, fact.enclave);
        if (fact.kind === 'fault') evidence.reached(number, '');
        freshness.see(fact);
        const problems = [...replay.next(fact, hash), ...heads.see(fact)];
        for (const problem of problems) findings.add(problem, number);
        return { number, hash, fact, problems };
      });
      await options.onEntries?.(audited, total);
      await list(selection.add(audited));
    }
    if (intact()) await attempt('tree', () => tree.finish());
    if (intact()) await attempt('tree', () => cosigned.finish());
    for (const problem of [...replay.end(), ...tallies.map((tally) => replay.settle(tally))])
      if (problem) findings.add(problem);
    return true;
  }

  const complete = checkpoint && (await attempt('tree', () => replayAll(checkpoint)));
  await list(selection.end());
  const { directory: config } = trust;
  const compared =
    complete &&
    config &&
    heads.count > 0 &&
    !answers.archive &&
    (typeof url === 'string' || url instanceof URL)
      ? await attempt('directory', () =>
          heads.compare(directoryApi(relayApi(url, fetch), config), config),
        )
      : undefined;
  const histories = [...replay.enclaves.values()];
  if (complete && options.allowOpen) {
    for (const problem of openTails(histories, options.allowOpen)) findings.add(problem);
  }
  const whole = complete && !findings.byCheck.has('tree');
  if (whole && leafCount(checkpoint.size) < owed) {
    const message = `the witnesses have cosigned ${owed} entries, and the log shows ${leafCount(checkpoint.size)}`;
    findings.add({ check: 'witnesses', code: 'CHECKPOINT_STALE', message });
  }
  const dating = whole
    ? freshness.conclude(checkpoint, options.allowOpen !== undefined)
    : undefined;
  if (dating?.problem) findings.add(dating.problem);
  const report = auditReport({
    checkpoint,
    complete: complete === true,
    histories,
    dating,
    witnesses: { policies: trust.witnesses, found: whole ? witnessing : undefined },
    headsCompared: heads.count > 0 ? compared === true : undefined,
    findings,
    filter: appliedFilter(filter),
    counts: selection.counts(),
  });
  if (!answers.archive)
    report.warnings.push(...staleQuorumWarnings(witnessing, trust.witnesses, askedAt));
  return report;
}

/** A relay that denies having so many entries is audited as far as it goes, which may show a fork. */
async function reaching(
  log: LogSource,
  { logKeys }: Trust,
  present: Checkpoint,
  entries: bigint,
): Promise<Checkpoint> {
  if (entries <= leafCount(present.size)) return present;
  return advanceTo(log, logKeys, present, entries).catch((error: unknown) => {
    if (error instanceof RefusalError && error.status === 400) return present;
    throw error;
  });
}

async function recordFailure<T>(
  findings: Findings,
  check: AuditCheck,
  step: () => T | Promise<T>,
): Promise<T | undefined> {
  try {
    return await step();
  } catch (error) {
    if (!isRejection(error)) throw error;
    findings.add({ check, code: error.code, message: error.message });
    return undefined;
  }
}
