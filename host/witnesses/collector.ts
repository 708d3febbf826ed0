// Collects cosignatures in rounds, apart from any request. A round sends one checkpoint to each
// witness that is due, and no witness waits for the answer of another.
import { waitUntil } from '../../link/wait.js';
import { type EventSink, errorFields } from '../../protocol/events.js';
import type { Clock } from '../../protocol/time.js';
import type { TreeCheckpoint } from '../../protocol/tlog/checkpoint.js';
import type { TreeProver } from '../log/tree-prover.js';
import type { Store } from '../store/store.js';
import {
  cosignaturesOn,
  mergeCosigned,
  readCosigned,
  saveCosigned,
  withCosignatures,
} from './cosigned.js';
import type { Result, Witness } from './witness.js';

/** A log that has not grown is cosigned again this often, so that readers see that it is current. */
const REFRESH_MS = 60_000;
/** After a rollback, a witness is asked in one round of this many. */
const ROLLBACK_ROUNDS = 10;
/** A round may be hurried once in this many, which bounds what a caller can add to the rate. */
const HURRY_ROUNDS = 10;
/** How long a relay that stops waits for its last cosignatures. */
const CLOSE_MS = 2000;

export interface CollectorOptions {
  store: Store;
  prover: TreeProver;
  witnesses: readonly Witness[];
  intervalMs: number;
  clock: Clock;
  events: EventSink;
  onResult(witness: Witness, result: Result, size: bigint): void;
  /** There may be a new cosignature, or a new alarm. */
  onChange(): void;
}

export class Collector {
  readonly #options: CollectorOptions;
  readonly #cosignedAt = new Map<Witness, number>();
  /** Those whose last answer came after the next round had begun. */
  readonly #slow = new Set<Witness>();
  readonly #running = new Set<Promise<void>>();
  #cosigned: TreeCheckpoint[] = [];
  #collecting: bigint | undefined;
  #rounds = 0;
  #hurriedAt = -Infinity;
  #starting = false;
  #closed = false;
  #unsaved = false;
  #saving: Promise<void> | undefined;
  #lastFault: unknown;
  #timer: NodeJS.Timeout | undefined;

  constructor(options: CollectorOptions) {
    this.#options = options;
  }

  /** Newest first. Each cosignature was verified when it came. */
  get cosigned(): readonly TreeCheckpoint[] {
    return this.#cosigned;
  }

  /** The size of the checkpoint for which the present round may yet bring more. */
  get collecting(): bigint | undefined {
    return this.#collecting;
  }

  async start(): Promise<void> {
    await this.#load();
    if (this.#options.witnesses.length === 0) return;
    this.#timer = setInterval(() => this.#begin(), this.#options.intervalMs).unref();
    this.#begin();
  }

  /** Adds a round now, unless the log's first `size` entries have a cosignature already. */
  hurry(size: bigint): void {
    if (this.#timer === undefined || size <= (this.#cosigned[0]?.size ?? 0n)) return;
    if (this.#closed || this.#rounds - this.#hurriedAt <= HURRY_ROUNDS) return;
    this.#hurriedAt = this.#rounds;
    this.#begin();
  }

  /** One more round, so that the log's last entries are cosigned too. */
  async close(): Promise<void> {
    if (this.#timer === undefined) return;
    clearInterval(this.#timer);
    const { witnesses } = this.#options;
    const deadline = performance.now() + CLOSE_MS;
    const quiet = (): boolean =>
      !this.#starting && witnesses.every(({ busy, failing }) => !busy || failing);
    await waitUntil(quiet, CLOSE_MS / 2);
    this.#begin();
    await waitUntil(quiet, deadline - performance.now());
    this.#closed = true;
    for (const witness of witnesses) witness.hangUp();
    await Promise.all(this.#running);
    await this.#saving;
    await this.#save();
  }

  #begin(): void {
    if (this.#starting) return;
    const round: Promise<void> = this.#round()
      .catch((error: unknown) => this.#report(error))
      .finally(() => this.#running.delete(round));
    this.#running.add(round);
  }

  async #round(): Promise<void> {
    const { prover, witnesses } = this.#options;
    this.#starting = true;
    const checkpoint = await this.#load()
      .then(() => prover.checkpoint())
      .finally(() => {
        this.#starting = false;
      });
    const round = ++this.#rounds;
    // A witness that hangs would keep its round from ending, and so from being saved.
    void this.#save();

    let signed = this.#cosigned.find(({ text }) => text === checkpoint.text) ?? checkpoint;
    const due = witnesses.filter((witness) => this.#isDue(witness, signed));
    this.#collecting = due.length > 0 && signed === checkpoint ? checkpoint.size : undefined;
    let awaited = due.length;
    const ask = async (witness: Witness): Promise<void> => {
      const result = await witness.ask(checkpoint, prover);
      if (this.#rounds > round) this.#slow.add(witness);
      else this.#slow.delete(witness);
      if (result.outcome === 'cosigned') {
        signed = withCosignatures(signed, [result.signature]);
        this.#keep(witness, signed);
      }
      if (--awaited === 0 && this.#rounds === round) this.#collecting = undefined;
      if (!this.#closed) this.#options.onResult(witness, result, checkpoint.size);
      this.#options.onChange();
    };
    await Promise.all(due.map((witness) => ask(witness).catch((error) => this.#report(error))));
    await this.#save();
  }

  #isDue(witness: Witness, checkpoint: TreeCheckpoint): boolean {
    const { witnesses, clock } = this.#options;
    if (this.#closed || checkpoint.size === 0n || witness.busy) return false;
    if (witness.alarm) return witness.alarm === 'rollback' && this.#rounds % ROLLBACK_ROUNDS === 0;
    // Slow witnesses start together. Each at its own pace would never cosign the same checkpoint.
    if (this.#slow.has(witness) && witnesses.some(({ busy, failing }) => busy && !failing))
      return false;
    const age = Math.abs(clock() - (this.#cosignedAt.get(witness) ?? -Infinity));
    return age >= REFRESH_MS || !cosignaturesOn(checkpoint).some(({ id }) => id === witness.key.id);
  }

  #keep(witness: Witness, checkpoint: TreeCheckpoint): void {
    this.#cosigned = mergeCosigned([checkpoint, ...this.#cosigned]);
    this.#cosignedAt.set(witness, this.#options.clock());
    this.#unsaved = true;
  }

  /** Takes in what an earlier run, or another relay of this log, has collected. */
  async #load(): Promise<void> {
    const { store, prover, onChange } = this.#options;
    const stored = await readCosigned(store, prover.key.name);
    this.#cosigned = mergeCosigned([...this.#cosigned, ...stored]);
    onChange();
  }

  /** One write at a time, so that a disk that stalls builds no queue. The next round tries again. */
  async #save(): Promise<void> {
    if (!this.#unsaved || this.#saving) return;
    const { store, prover } = this.#options;
    this.#unsaved = false;
    this.#saving = saveCosigned(store, prover.key.name, this.#cosigned).then(
      () => {
        this.#lastFault = undefined;
      },
      (error: unknown) => {
        this.#unsaved = true;
        this.#report(error);
      },
    );
    await this.#saving;
    this.#saving = undefined;
  }

  #report(error: unknown): void {
    const fields = errorFields(error);
    if (fields.message !== this.#lastFault) this.#options.events('cosigning_failed', fields);
    this.#lastFault = fields.message;
  }
}
