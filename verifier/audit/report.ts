import type { Checkpoint } from '../../protocol/checkpoint.js';
import { leafCount } from '../../protocol/mmr/indices.js';
import { formatTime } from '../../protocol/time.js';
import type { WitnessPolicy } from '../../protocol/tlog/policy.js';
import type { Check, Report } from '../report.js';
import { type Cosigner, demandedQuorum, describeCosigners, type Witnessing } from '../witnesses.js';
import { countCaveats } from './count-words.js';
import type { AuditCounts } from './counts.js';
import type { AuditCheck, Problem } from './facts.js';
import type { AppliedFilter } from './filter.js';
import type { Dating, Freshness } from './freshness.js';
import type { EnclaveHistory } from './replay.js';

const MAX_FINDINGS = 100;

export interface Finding extends Problem {
  /** The entry's number, in decimal. Null for a fault of the log as a whole. */
  entry: string | null;
}

export interface EnclaveSummary {
  /** SHA-256 of its signing key. */
  id: string;
  issuer: string;
  model: string;
  modelHash: string;
  platform: string;
  simulated: boolean;
  receipts: number;
  /**
   * `closed`: its final tally is logged. `current`: it answered this audit's challenge.
   * `open`: it may have signed receipts since `countedAt` that the log withholds.
   */
  tail: 'closed' | 'current' | 'open';
  /** The time of its latest tally, by its own clock. */
  countedAt: string | null;
}

export interface AuditReport extends Report {
  /** The signed size in entries, in decimal. */
  entries: string;
  /** How recent the checkpoint is known to be. */
  freshness: Freshness;
  /** Who cosigned these entries. Rely only on those that are `verified`. */
  cosigners: Cosigner[];
  enclaves: EnclaveSummary[];
  /** The first hundred. */
  findings: Finding[];
  findingCount: number;
  /** Null if none was given. It bears on `counts`, and on no other field but `warnings`. */
  filter: AppliedFilter | null;
  /** Of the entries whose signatures hold. They can be relied on only if `ok` is true. */
  counts: AuditCounts;
}

const CHECKS: Readonly<Record<AuditCheck, [title: string, passed: string]>> = {
  checkpoint: ['Checkpoint', "The log's key signed its size and its peaks."],
  tree: ['Tree', 'Every node follows from the entries, and they give the signed peaks.'],
  evidence: ['Evidence', 'Every enclave has evidence that the trust file accepts.'],
  receipts: ['Receipts', 'Every receipt is signed by an enclave that was attested before it.'],
  decisions: ['Decisions', 'Every receipt has its decision, and the envelopes form one chain.'],
  sequence: ['Sequence', "Each enclave's receipts are numbered with no gap and no repeat."],
  tails: ['Tails', "Each enclave's own count shows that none of its last receipts is withheld."],
  freshness: ['Freshness', 'The entries do not give the checkpoint, so they cannot date it.'],
  witnesses: ['Witnesses', 'No cosignature is known to be on these entries.'],
  directory: [
    'Directory',
    "Each of the directory's heads in the log is of the one history that it serves.",
  ],
};

const UNCOMPARED =
  "The directory's heads in the log were not compared with it. That takes the relay's address, and a trust file that pins the directory.";

/** Keeps the first findings, and the first of each check, however many there are. */
export class Findings {
  readonly first: Finding[] = [];
  readonly byCheck = new Map<AuditCheck, Finding>();
  count = 0;

  add(problem: Problem, number?: bigint): void {
    const finding = { entry: number === undefined ? null : String(number), ...problem };
    if (++this.count <= MAX_FINDINGS) this.first.push(finding);
    if (!this.byCheck.has(problem.check)) this.byCheck.set(problem.check, finding);
  }
}

export interface Outcome {
  checkpoint: Checkpoint | undefined;
  /** Whether every entry was read. */
  complete: boolean;
  histories: readonly EnclaveHistory[];
  /** Undefined unless the entries give the checkpoint. */
  dating: Dating | undefined;
  /** `found` is undefined unless the entries give that checkpoint too. */
  witnesses: { policies: readonly WitnessPolicy[] | undefined; found: Witnessing | undefined };
  /** Undefined if the log holds no head of the directory. */
  headsCompared: boolean | undefined;
  findings: Findings;
  filter: AppliedFilter | null;
  counts: AuditCounts;
}

export function auditReport(outcome: Outcome): AuditReport {
  const { checkpoint, complete, histories, dating, findings, filter, counts } = outcome;
  const enclaves = histories.map(summarise);
  const open = enclaves.filter(({ tail }) => tail === 'open').length;
  const doubt = `${open} of ${enclaves.length} enclaves neither logged a final tally nor answered for this audit, so their last receipts could be withheld.`;

  const { policies, found } = outcome.witnesses;
  const { headsCompared } = outcome;
  const cosigners = found?.cosigners ?? [];
  const witnessed = policies || cosigners.length > 0 || findings.byCheck.has('witnesses');
  const ids = (Object.keys(CHECKS) as AuditCheck[]).filter((id) =>
    id === 'directory' ? headsCompared !== undefined : id !== 'witnesses' || witnessed,
  );

  const checks = ids.map((id): Check => {
    const [title, passed] = CHECKS[id];
    const finding = findings.byCheck.get(id);
    if (finding)
      return { id, title, status: 'failed', detail: locate(finding), code: finding.code };
    if (!complete && id !== 'checkpoint')
      return { id, title, status: 'not-checked', detail: 'The log could not be read to its end.' };
    if (id === 'freshness') {
      const status = dating?.live ? 'passed' : 'not-checked';
      return { id, title, status, detail: dating?.sentence ?? passed };
    }
    if (id === 'witnesses') {
      const status = found && demandedQuorum(policies) ? 'passed' : 'not-checked';
      return { id, title, status, detail: found ? describeCosigners(found) : passed };
    }
    if (id === 'directory' && !headsCompared)
      return { id, title, status: 'not-checked', detail: UNCOMPARED };
    if (id === 'tails' && open > 0) return { id, title, status: 'not-checked', detail: doubt };
    return { id, title, status: 'passed', detail: passed };
  });
  const [failure] = findings.first;
  return {
    ok: complete && failure === undefined,
    code: failure?.code ?? null,
    message: failure ? locate(failure) : null,
    simulated: enclaves.some(({ simulated }) => simulated),
    checks,
    warnings: [
      ...new Set(histories.flatMap(({ attested }) => attested.warnings)),
      ...(open > 0 ? [doubt] : []),
      ...(dating && dating.freshness.basis !== 'challenge' ? [dating.sentence] : []),
      ...(complete ? countCaveats(counts, filter) : []),
    ],
    entries: String(leafCount(checkpoint?.size ?? 0n)),
    freshness: dating?.freshness ?? { basis: 'none', asOf: null },
    cosigners,
    enclaves,
    findings: findings.first,
    findingCount: findings.count,
    filter,
    counts,
  };
}

export function openTails(
  histories: readonly EnclaveHistory[],
  allowed: readonly string[],
): Problem[] {
  return histories
    .map(summarise)
    .filter(({ id, tail }) => tail === 'open' && !allowed.includes(id))
    .map(({ id }) => ({
      check: 'tails',
      code: 'TAIL_OPEN',
      message: `nothing shows that the log has the last receipts of the enclave ${id}`,
    }));
}

export function locate({ entry, message }: Finding): string {
  return entry === null ? message : `entry ${entry}: ${message}`;
}

function summarise({ attested, receipts, sequence, tally, fresh }: EnclaveHistory): EnclaveSummary {
  const { enclave: id, issuer, model, modelHash, platform, simulated } = attested;
  const closed = [tally, fresh].some((one) => one?.final && one.count === sequence);
  const time = (fresh ?? tally)?.time;
  return {
    ...{ id, issuer, model, modelHash, platform, simulated, receipts },
    tail: closed ? 'closed' : fresh ? 'current' : 'open',
    countedAt: time === undefined ? null : formatTime(time),
  };
}
