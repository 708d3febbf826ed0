// The prover and the user run the same traversals, so they cannot disagree on a proof's order.
// A traversal is a generator that puts questions to a source: the prover's source reads the
// store and writes the proof, and the user's source reads the proof.

export interface Source {
  timestamp(position: number): number;
  /** Looks up one version in one log entry, and says whether it is included. */
  lookup(label: Uint8Array, position: number, version: number): boolean;
  /** Ends the `PrefixProof` that holds the lookups since the last call, if there were any. */
  endLadder(): void;
  /** The greatest version in an owner's next distinguished entry, or undefined to stop. */
  ownedVersion(label: Uint8Array, position: number): number | undefined;
}

export type AsyncSource = {
  [Name in keyof Source]: (...args: Parameters<Source[Name]>) => Promise<ReturnType<Source[Name]>>;
};

type Question<T> = (source: Source | AsyncSource) => T | Promise<T>;

export type Traversal<T> = Generator<Question<unknown>, T, unknown>;

export function* ask<T>(question: Question<T>): Traversal<T> {
  return (yield question) as T;
}

export function timestampOf(position: number): Traversal<number> {
  return ask((source) => source.timestamp(position));
}

export function run<T>(traversal: Traversal<T>, source: Source): T {
  let step = traversal.next();
  while (!step.done) step = traversal.next(step.value(source));
  return step.value;
}

export async function runAsync<T>(traversal: Traversal<T>, source: AsyncSource): Promise<T> {
  let step = traversal.next();
  while (!step.done) step = traversal.next(await step.value(source));
  return step.value;
}
