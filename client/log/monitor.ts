// One round of a monitor.
import type { LogSource } from '../../protocol/chunks.js';
import { leafCount } from '../../protocol/mmr/indices.js';
import type { Clock } from '../../protocol/time.js';
import { LOG_CHECKS, reportWitnesses } from '../../verifier/logged.js';
import { Checklist, type Report } from '../../verifier/report.js';
import type { Trust } from '../../verifier/trust.js';
import { type Cosigner, staleQuorumWarnings } from '../../verifier/witnesses.js';
import { followCosigned } from './cosigned.js';
import { advance } from './follow.js';
import type { LogState } from './state.js';

export interface MonitorReport extends Report {
  cosigners: Cosigner[];
}

export interface MonitorOptions {
  witnessWaitMs?: number | undefined;
  clock?: Clock | undefined;
  /** Gets each failure first, and must throw. */
  onFailure(error: unknown): Promise<never>;
}

/** `state` is the new one. There is none unless the report is a yes. */
export async function monitorLog(
  log: LogSource,
  trust: Trust,
  before: LogState | undefined,
  { witnessWaitMs, clock = Date.now, onFailure }: MonitorOptions,
): Promise<{ report: MonitorReport; state: LogState | undefined }> {
  const checks = new Checklist(LOG_CHECKS);
  if (!before) checks.warn('There was no saved state, so there is nothing to compare yet.');
  if (!trust.witnesses) checks.omit('witnesses');
  let state: LogState | undefined;
  let cosigners: Cosigner[] = [];
  const report = await checks.conclude(async () => {
    const checkpoint = await checks.run(
      'log',
      () => advance(log, trust.logKeys, before?.checkpoint).catch(onFailure),
      ({ size }) =>
        `The log's key signed a log of ${leafCount(size)} entries${before ? ', which begins with all that was seen before' : ''}.`,
    );
    const seen = { ...before, checkpoint };
    const found = await reportWitnesses(checks, trust, async () => {
      const followed = await followCosigned(log, trust, seen, witnessWaitMs).catch(onFailure);
      state = followed.state;
      return followed.found;
    });
    cosigners = found?.cosigners ?? [];
    for (const warning of staleQuorumWarnings(found, trust.witnesses, clock()))
      checks.warn(warning);
  });
  return { report: { ...report, cosigners }, state };
}
