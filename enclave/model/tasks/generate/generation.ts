// A text that is being generated, as the rest of the enclave sees it.
import type { JobResult } from '../job.js';

export type Generation = WholeAnswer | StreamedAnswer;

export interface WholeAnswer {
  readonly streamed: false;
  /** Rejects after `stop`, and past the limit on a run's time. */
  readonly result: Promise<JobResult>;
  stop(): void;
}

export interface StreamedAnswer {
  readonly streamed: true;
  /**
   * Whole server-sent events for all that came since the last call, with its tokens in one chunk.
   * The first call always gives the opening chunk.
   */
  take(): string;
  /**
   * The last events, once generation is over and `take` has given everything: tool calls, the chunk
   * with `finish_reason`, usage if it was asked for, and `[DONE]`. After a failure it is one error.
   */
  ending(): string | undefined;
  readonly executionMs: number;
  /** Frees the place at once. It may be called again. */
  stop(): void;
}
