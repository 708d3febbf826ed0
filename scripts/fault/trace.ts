// Reads what recorder.c writes.
const KINDS = [
  'create',
  'mkdir',
  'link',
  'rename',
  'remove',
  'write',
  'resize',
  'map',
  'flush',
  'flush write',
  'flushed',
  'failed',
] as const;
const HEAD_BYTES = 32;

export interface Call {
  kind: (typeof KINDS)[number];
  /** From the watched folder on. */
  path: string;
  /** A mode, an offset, a size, or which flush it is. */
  number: number;
  /** What was written, or the new path. */
  data: Buffer;
}

export function* readTrace(trace: Buffer): Generator<Call> {
  for (let at = 0; at < trace.length; ) {
    const field = (index: number): number => Number(trace.readBigUInt64LE(at + 8 * index));
    const pathEnd = at + HEAD_BYTES + field(2);
    const end = pathEnd + field(3);
    const kind = KINDS[field(0)];
    if (kind === undefined || end > trace.length) throw new Error(`the trace is damaged at ${at}`);
    const path = trace.toString('utf8', at + HEAD_BYTES, pathEnd);
    yield { kind, path, number: field(1), data: trace.subarray(pathEnd, end) };
    at = end;
  }
}
