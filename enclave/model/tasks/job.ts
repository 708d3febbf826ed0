import type { ResponseHead } from './response.js';

export interface Job extends ResponseHead {
  /** The plaintext request. */
  body: Uint8Array;
  maxNesting?: number | undefined;
}

export interface JobResult {
  response: Uint8Array;
  /** Wall-clock time in the tokenizer and the runtime. */
  executionMs: number;
}

/** Times `compute`, and has `encode` write what it gives. */
export async function timed<T>(
  compute: () => T | Promise<T>,
  encode: (result: T) => Uint8Array,
): Promise<JobResult> {
  const started = performance.now();
  const result = await compute();
  const executionMs = performance.now() - started;
  return { response: encode(result), executionMs };
}
