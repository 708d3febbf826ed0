// What the relay knows of one witness, and how it brings that witness up to a checkpoint.
import { InputError } from '../../protocol/errors.js';
import type { TreeCheckpoint } from '../../protocol/tlog/checkpoint.js';
import type { NoteKey } from '../../protocol/tlog/keys.js';
import type { NoteSignature } from '../../protocol/tlog/note.js';
import type { WitnessPolicy } from '../../protocol/tlog/policy.js';
import { meetsQuorum } from '../../protocol/tlog/quorum.js';
import type { TreeProver } from '../log/tree-prover.js';
import { addCheckpoint, type Failure } from './exchange.js';

const TIMEOUT_MS = 10_000;
/** A witness's size can change between two calls, where relays share a log. */
const MAX_CALLS = 3;

export type Result =
  | { outcome: 'cosigned'; signature: NoteSignature }
  | { outcome: Failure | 'rollback' | 'overtaken'; message: string };

export type Outcome = Result['outcome'];

export class Witness {
  readonly name: string;
  readonly key: NoteKey;
  readonly url: string;
  /** The size of the last checkpoint that it cosigned, as far as is known. */
  #size = 0n;
  #call: AbortController | undefined;
  #failing = false;
  #alarm: 'fork' | 'rollback' | undefined;
  #last: Outcome | undefined;

  constructor(name: string, key: NoteKey, url: string) {
    this.name = name;
    this.key = key;
    this.url = url;
  }

  get busy(): boolean {
    return this.#call !== undefined;
  }

  get failing(): boolean {
    return this.#failing;
  }

  /** It stands until the witness cosigns again. */
  get alarm(): 'fork' | 'rollback' | undefined {
    return this.#alarm;
  }

  /** Throws only if the log's own store fails. */
  async ask(checkpoint: TreeCheckpoint, prover: TreeProver): Promise<Result> {
    const call = new AbortController();
    const late = new Error(`nothing came in ${TIMEOUT_MS / 1000} seconds`);
    const timer = setTimeout(() => call.abort(late), TIMEOUT_MS);
    this.#call = call;
    try {
      const result = await this.#submit(checkpoint, prover, call.signal);
      this.#note(result.outcome);
      return result;
    } finally {
      clearTimeout(timer);
      this.#call = undefined;
    }
  }

  hangUp(): void {
    this.#call?.abort(new Error('the relay is stopping'));
  }

  async #submit(
    checkpoint: TreeCheckpoint,
    prover: TreeProver,
    signal: AbortSignal,
  ): Promise<Result> {
    for (let calls = 0; calls < MAX_CALLS; calls++) {
      // Any witness answers a size of 0 with its own.
      const old = this.#size <= checkpoint.size ? this.#size : 0n;
      const proof = await prover.consistency(old, checkpoint.size);
      const answer = await addCheckpoint(this, { old, proof, checkpoint }, signal);
      if (answer.outcome === 'cosigned') this.#size = checkpoint.size;
      if (answer.outcome !== 'conflict') return answer;

      this.#size = answer.size;
      if (answer.size <= checkpoint.size) continue;
      const present = await prover.size();
      return answer.size > present
        ? {
            outcome: 'rollback',
            message: `it has cosigned ${answer.size} entries, and the log has ${present}`,
          }
        : { outcome: 'overtaken', message: 'it has a later checkpoint already' };
    }
    return { outcome: 'invalid', message: 'it refuses each size that it names as its own' };
  }

  #note(outcome: Outcome): void {
    if (outcome === 'fork' || outcome === 'rollback') this.#alarm = outcome;
    if (outcome === 'cosigned') this.#alarm = undefined;
    // For another relay of this log to be quicker once is no fault.
    if (outcome !== 'overtaken' || this.#last === 'overtaken')
      this.#failing = outcome !== 'cosigned';
    this.#last = outcome;
  }
}

/** Those that have a URL. They must be enough for the policy's quorum. */
export function witnessesOf({ witnesses, quorum }: WitnessPolicy): Witness[] {
  const found = witnesses.flatMap(({ name, key, url }) => {
    if (url === undefined) return [];
    const parsed = URL.canParse(url) ? new URL(url) : undefined;
    if (
      parsed &&
      /^https?:$/.test(parsed.protocol) &&
      parsed.href === parsed.origin + parsed.pathname
    )
      return new Witness(name, key, parsed.href);
    const message = `the witness ${JSON.stringify(name)} needs an http or https URL with no credentials or query`;
    throw new InputError('POLICY_INVALID', message);
  });
  if (
    meetsQuorum(
      quorum,
      found.map(({ key }) => key),
    )
  )
    return found;
  const lacking = witnesses.filter(({ url }) => !url).map(({ name }) => JSON.stringify(name));
  const message = `the relay cannot reach the policy's quorum: there is no URL for ${lacking.join(', ')}`;
  throw new InputError('POLICY_INVALID', message);
}
