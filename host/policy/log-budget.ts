// Anyone can earn a refusal for nothing, so only so many get a log entry. The rest are counted.
import type { Statement } from '../../protocol/acta/envelope.js';
import { formatTime } from '../../protocol/time.js';
import type { Decision } from './gate.js';
import { Buckets, takeAll } from './rate.js';
import type { Settings } from './settings.js';

export class LogBudget {
  #limits: { settings: Settings; perCaller: Buckets; perTier: Buckets } | undefined;
  #unlogged: { since: number; counts: Record<string, number> } | undefined;

  /** Each tier has a budget of its own, so that strangers cannot use up that of known agents. */
  admit({ caller, fields, settings }: Decision, now: number): boolean {
    if (this.#limits?.settings !== settings) {
      const { perCaller, perTier } = settings.loggedRefusals;
      this.#limits = { settings, perCaller: new Buckets(perCaller), perTier: new Buckets(perTier) };
    }
    const { perCaller, perTier } = this.#limits;
    const charges = [[perCaller, caller] as const, [perTier, String(fields.agent_tier)] as const];
    if (takeAll(charges, now) === 0) return true;
    this.#unlogged ??= { since: now, counts: {} };
    const { counts } = this.#unlogged;
    counts[fields.decision] = (counts[fields.decision] ?? 0) + 1;
    return false;
  }

  /** One statement for all that went unlogged since the last, if anything did. */
  takeSummary(): Statement | undefined {
    if (this.#unlogged === undefined) return undefined;
    const { since, counts } = this.#unlogged;
    this.#unlogged = undefined;
    return { type: 'airlock:unlogged_decisions', since: formatTime(since), counts };
  }
}
