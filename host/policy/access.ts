// The relay's access control: the gate, and what it puts in the log.

import type { Statement } from '../../protocol/acta/envelope.js';
import { DECISION } from '../../protocol/acta/receipt-types.js';
import type { Random } from '../../protocol/crypto/index.js';
import { type EventSink, errorFields } from '../../protocol/events.js';
import type { JsonObject } from '../../protocol/json.js';
import type { Clock } from '../../protocol/time.js';
import type { RelayData } from '../data/folder.js';
import type { LoggedEntry } from '../log/appender.js';
import type { Ledger } from '../log/ledger.js';
import { type Decision, type Gate, openGate } from './gate.js';
import { LogBudget } from './log-budget.js';
import { forgetProofs, proofRecord } from './stored-proofs.js';
import { sealFields } from './subjects.js';

const UPKEEP_MS = 60_000;

export interface AccessOptions {
  /** A Cedar file, or a folder of them. */
  policy?: string | undefined;
  data: RelayData;
  clock: Clock;
  random: Random;
  events: EventSink;
}

export interface Access extends Gate {
  /** Commits the named fields, under their subject's secret. */
  seal<Fields extends JsonObject>(fields: Fields, names: readonly string[]): Promise<Fields>;
  /**
   * Logs a decision that no inference came of. Gives undefined if it is over the budget or the log
   * fails: the caller is turned away all the same.
   */
  logUnserved(decision: Decision, more: JsonObject): Promise<LoggedEntry | undefined>;
  close(): Promise<void>;
}

export async function openAccess(ledger: Ledger, options: AccessOptions): Promise<Access> {
  const { policy, data, clock, random, events } = options;
  const gate = await openGate({
    policy,
    announce: (digest) => ledger.recordPolicy(digest),
    claimOnce: (id, expiresAt) => ledger.claim(proofRecord(id, expiresAt)),
    clock,
    events,
  });
  await ledger.recordPolicy(gate.current().digest);

  const budget = new LogBudget();
  const seal: Access['seal'] = (fields, names) =>
    sealFields(fields, names, { data: data.folder, random });
  const report = (error: unknown): undefined => {
    events('decision_unlogged', errorFields(error));
  };

  async function upkeep(): Promise<void> {
    const summary = budget.takeSummary();
    if (summary) await ledger.record(summary).catch(report);
    // What is left over now goes next time.
    if (policy !== undefined) await forgetProofs(data.store, clock()).catch(() => {});
  }
  let tending = Promise.resolve();
  const tend = (): Promise<void> => {
    tending = tending.then(upkeep);
    return tending;
  };
  const timer = setInterval(tend, UPKEEP_MS).unref();

  return {
    ...gate,
    seal,
    async logUnserved(decision, more) {
      if (!budget.admit(decision, clock())) return undefined;
      const statement: Statement = { ...decision.fields, ...more, type: DECISION };
      return seal(statement, decision.settings.commit)
        .then((sealed) => ledger.record(sealed))
        .catch(report);
    },
    close() {
      clearInterval(timer);
      return tend();
    },
  };
}
