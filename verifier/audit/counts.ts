// Counts requests by day, model, caller and decision, in bounded memory.
import type { Decider } from '../acta/decider.js';
import type { Outcome } from './facts.js';
import { ANONYMOUS, HIDDEN, label, NONE, OTHERS, UNKNOWN } from './labels.js';
import type { AuditRow } from './rows.js';

/** Anyone can make up a new agent id for each request. */
export const MAX_NAMES = 10_000;
const MAX_NAME_CHARS = 256;
const ALWAYS_KEPT = new Set([ANONYMOUS, HIDDEN, UNKNOWN, NONE]);

export interface RequestCounts {
  /** The sum of the other five. */
  requests: number;
  /** Receipts, each with the decision that allowed it. */
  inferences: number;
  /** Requests to a model that the policy denied or limited. */
  refusals: number;
  /** Requests to a model that were allowed, and then failed. */
  unserved: number;
  /** MCP calls that a gateway passed on. */
  toolCalls: number;
  /** MCP calls that a gateway stopped. */
  toolRefusals: number;
}

export interface CountGroup extends RequestCounts {
  name: string;
}

/** Each list adds up to the totals. Days are in order, and the rest have the largest first. */
export interface AuditCounts extends RequestCounts {
  byDay: CountGroup[];
  byModel: CountGroup[];
  byCaller: CountGroup[];
  byDecision: CountGroup[];
  /** The allowed requests, by what stands behind the decision. No policy made any but `policy`. */
  allowedBy: Record<Decider, number>;
  /** Decisions of the period that the relay logged only as a sum. They are in no other count. */
  unlogged: number;
  /** Under a caller's filter: requests that match the rest of it, and may be that caller's too. */
  unattributed: number;
}

const FIELDS: Readonly<Record<Outcome, keyof RequestCounts>> = {
  inference: 'inferences',
  refusal: 'refusals',
  unserved: 'unserved',
  toolCall: 'toolCalls',
  toolRefusal: 'toolRefusals',
};

export class Counter {
  unlogged = 0;
  unattributed = 0;
  readonly #total = zero();
  readonly #allowedBy = { policy: 0, 'open-access': 0, recovery: 0, unnamed: 0 };
  readonly #days = new Groups();
  readonly #models = new Groups();
  readonly #callers = new Groups();
  readonly #decisions = new Groups();

  add(row: AuditRow): void {
    const { counted, day = UNKNOWN, model, caller = UNKNOWN, decision = UNKNOWN } = row;
    if (counted === undefined) return;
    if (row.decidedBy) this.#allowedBy[row.decidedBy] += 1;
    const groups = [
      this.#total,
      this.#days.of(day),
      this.#models.of(model === undefined ? NONE : label(model)),
      this.#callers.of(caller),
      this.#decisions.of(decision),
    ];
    for (const group of groups) {
      group.requests += 1;
      group[FIELDS[counted]] += 1;
    }
  }

  counts(): AuditCounts {
    const byName = (a: CountGroup, b: CountGroup): number => (a.name < b.name ? -1 : 1);
    const bySize = (a: CountGroup, b: CountGroup): number =>
      b.requests - a.requests || byName(a, b);
    return {
      ...this.#total,
      byDay: this.#days.sorted(byName),
      byModel: this.#models.sorted(bySize),
      byCaller: this.#callers.sorted(bySize),
      byDecision: this.#decisions.sorted(bySize),
      allowedBy: { ...this.#allowedBy },
      unlogged: this.unlogged,
      unattributed: this.unattributed,
    };
  }
}

/** A name is kept from its first request or never, so every count that is shown is exact. */
class Groups {
  readonly #named = new Map<string, CountGroup>();
  readonly #others = { name: OTHERS, ...zero() };

  of(name: string): CountGroup {
    const known = this.#named.get(name);
    if (known) return known;
    const fits = this.#named.size < MAX_NAMES && name.length <= MAX_NAME_CHARS;
    if (!fits && !ALWAYS_KEPT.has(name)) return this.#others;
    const group = { name, ...zero() };
    this.#named.set(name, group);
    return group;
  }

  sorted(order: (a: CountGroup, b: CountGroup) => number): CountGroup[] {
    const groups = [...this.#named.values()].sort(order);
    return this.#others.requests > 0 ? [...groups, this.#others] : groups;
  }
}

function zero(): RequestCounts {
  return { requests: 0, inferences: 0, refusals: 0, unserved: 0, toolCalls: 0, toolRefusals: 0 };
}
