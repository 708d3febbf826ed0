// The body of a streamed reply from a relay that is not trusted: bounded in silence, time and size.

import { MAX_RESPONSE_BYTES } from '../http.js';
import { STREAM_SECONDS } from '../stream/frames.js';
import type { BodyReader } from './carrier.js';

const MAX_BYTES = MAX_RESPONSE_BYTES + (1 << 20);
/** Frames come many times a second, and the proof waits only for the disk. */
const SILENCE_MS = 30_000;
const TOTAL_MS = STREAM_SECONDS.max * 1000 + SILENCE_MS;

/** Its `read` also throws once a limit is passed. */
export function replyStream({ read, close }: BodyReader): BodyReader {
  const deadline = performance.now() + TOTAL_MS;
  let length = 0;
  return {
    close,
    async read() {
      let late = false;
      const timer = setTimeout(
        () => {
          late = true;
          close();
        },
        Math.min(SILENCE_MS, deadline - performance.now()),
      );
      const value = await read()
        .catch((error: unknown) => {
          if (!late) throw error;
          return undefined;
        })
        .finally(() => clearTimeout(timer));
      length += value?.length ?? 0;
      if (late || performance.now() > deadline) throw new Error('the rest did not come in time');
      if (length > MAX_BYTES) throw new Error(`it is over ${MAX_BYTES} bytes`);
      return value;
    },
  };
}
