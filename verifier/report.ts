import { type AirlockError, type ErrorCode, isRejection } from '../protocol/errors.js';

/** One link of the chain. */
export interface Check {
  id: string;
  title: string;
  status: 'passed' | 'failed' | 'not-checked';
  /** One sentence: what was found, or why nothing was. It can quote the proof's own text. */
  detail: string;
  code?: ErrorCode;
}

/** AIR's two levels (section 8). Only `end-to-end` says that a TEE answered this very reader. */
export type Assurance = 'air-local' | 'end-to-end';

export interface Report {
  ok: boolean;
  /** The first failure. */
  code: ErrorCode | null;
  message: string | null;
  /** True if the proof is known to come from something other than TEE hardware. */
  simulated: boolean;
  checks: Check[];
  warnings: string[];
  /** Given once a receipt or a bundle is verified. */
  assurance?: Assurance;
}

const SIMULATED =
  'SIMULATED: no TEE hardware vouches for this, so it says nothing about a real deployment.';

/** Runs a procedure's steps and records each. It stops at the first that fails. */
export class Checklist<Id extends string> {
  readonly #titles: Readonly<Record<Id, string>>;
  readonly #results = new Map<Id, Check>();
  readonly #omitted = new Set<Id>();
  readonly #warnings = new Set<string>();
  #assurance: Assurance | undefined;

  /** `titles` names every step, in the order in which the report lists them. */
  constructor(titles: Readonly<Record<Id, string>>) {
    this.#titles = titles;
  }

  async run<T>(
    id: Id,
    step: () => T | Promise<T>,
    passed: string | ((value: T) => string),
  ): Promise<T> {
    try {
      const outcome = step();
      const value = isPending(outcome) ? await outcome : outcome;
      this.#results.set(id, {
        id,
        title: this.#titles[id],
        status: 'passed',
        detail: typeof passed === 'string' ? passed : passed(value),
      });
      return value;
    } catch (error) {
      if (isRejection(error)) {
        this.#results.set(id, {
          id,
          title: this.#titles[id],
          status: 'failed',
          detail: sentence(error.message),
          code: error.code,
        });
      }
      throw error;
    }
  }

  /** A step that needs something that the caller may leave out. */
  runIfGiven<Given>(
    id: Id,
    given: Given | undefined,
    step: (given: Given) => void | Promise<void>,
    details: { passed: string; skipped: string },
  ): Promise<void> {
    if (given !== undefined) return this.run(id, () => step(given), details.passed);
    this.skip(id, details.skipped);
    return Promise.resolve();
  }

  skip(id: Id, detail: string): void {
    this.#results.set(id, { id, title: this.#titles[id], status: 'not-checked', detail });
  }

  /** Leaves out of the report a step that has no meaning for this proof, unless it is run. */
  omit(id: Id): void {
    this.#omitted.add(id);
  }

  /** For a step that found no fault, and proved nothing either. With no `detail` it is left out. */
  retract(id: Id, detail: string | undefined): void {
    if (this.#results.get(id)?.status !== 'passed') return;
    this.#omitted.add(id);
    if (detail === undefined) this.#results.delete(id);
    else this.#results.set(id, { id, title: this.#titles[id], status: 'not-checked', detail });
  }

  warn(warning: string): void {
    this.#warnings.add(warning);
  }

  assure(level: Assurance): void {
    this.#assurance = level;
  }

  markSimulated(): void {
    this.warn(SIMULATED);
  }

  /** Gives a wider checklist all that this one has found, as if the steps had run there. */
  copyTo(other: Steps<Id>): void {
    for (const id of this.#omitted) other.omit(id);
    for (const check of this.#results.values()) other.record(check);
    for (const warning of this.#warnings) other.warn(warning);
  }

  /** Takes a copy, since a report hands its checks to the caller. */
  record(check: Check): void {
    this.#results.set(check.id as Id, { ...check });
  }

  /** Turns a rejection into a report. Any other error means that there is no verdict, and is thrown. */
  async conclude(procedure: () => Promise<unknown>): Promise<Report> {
    try {
      await procedure();
    } catch (error) {
      if (isRejection(error)) return this.report(error);
      throw error;
    }
    return this.report();
  }

  report(failure?: AirlockError): Report {
    const ids = (Object.keys(this.#titles) as Id[]).filter(
      (id) => this.#results.has(id) || !this.#omitted.has(id),
    );
    const checks = ids.map((id): Check => {
      const result = this.#results.get(id);
      // A step that a procedure forgot, or whose failure it swallowed, must never count as a yes.
      if (failure === undefined && (result === undefined || result.status === 'failed')) {
        throw new Error(`the check "${id}" did not pass`);
      }
      return (
        result ?? {
          id,
          title: this.#titles[id],
          status: 'not-checked',
          detail: 'An earlier check failed.',
        }
      );
    });
    return {
      ok: failure === undefined,
      code: failure?.code ?? null,
      message: failure?.message ?? null,
      simulated: this.#warnings.has(SIMULATED),
      checks,
      warnings: [...this.#warnings],
      ...(failure === undefined && this.#assurance && { assurance: this.#assurance }),
    };
  }
}

function isPending<T>(outcome: T | Promise<T>): outcome is Promise<T> {
  return typeof (outcome as Partial<Promise<T>> | undefined)?.then === 'function';
}

/** Field names such as model_hash keep their case. */
function sentence(message: string): string {
  return `${message.replace(/^(?:the|an?|two|no)\b/, (word) => word.charAt(0).toUpperCase() + word.slice(1))}.`;
}

/** The steps of a checklist that a shared part of a procedure needs. */
export type Steps<Id extends string> = Pick<
  Checklist<Id>,
  'run' | 'runIfGiven' | 'record' | 'omit' | 'retract' | 'warn' | 'assure' | 'markSimulated'
>;
