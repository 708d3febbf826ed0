// One GET from a service that may be slow, busy or down.
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, ServiceError } from '../../protocol/errors.js';

const MAX_BODY_BYTES = 256 << 10;

export interface Patience {
  /** For one attempt, with its body. */
  timeoutMs: number;
  /** The pause before each further attempt. */
  retryAfterMs: readonly number[];
}

/** All of it fits in the minute that a relay gives an enclave to be admitted. */
export const PATIENCE: Patience = { timeoutMs: 10_000, retryAfterMs: [500, 2000] };

export interface Download {
  headers: Headers;
  body: Buffer;
}

/** Follows no redirect: the relay contacts only what its operator has named. */
export async function download(
  url: string,
  { timeoutMs, retryAfterMs }: Patience,
): Promise<Download> {
  for (let failures = 0; ; failures++) {
    let status: number | undefined;
    try {
      const response = await fetch(url, {
        redirect: 'manual',
        signal: AbortSignal.timeout(timeoutMs),
      });
      if (response.status === 200)
        return { headers: response.headers, body: await readBody(response) };
      status = response.status;
      await response.body?.cancel();
      throw new Error(`HTTP ${status}`);
    } catch (cause) {
      const delay = retryAfterMs[failures];
      const lasting = status !== undefined && status < 500 && status !== 429;
      if (delay === undefined || lasting) {
        // fetch says only "fetch failed", and keeps the reason in its own cause.
        const reason = messageOf((cause instanceof Error && cause.cause) || cause);
        throw new ServiceError('COLLATERAL_UNAVAILABLE', `cannot get ${url}: ${reason}`, { cause });
      }
      await sleep(delay);
    }
  }
}

async function readBody({ body }: Response): Promise<Buffer> {
  let bytes = Buffer.alloc(0);
  for await (const chunk of body ?? []) {
    bytes = Buffer.concat([bytes, chunk]);
    if (bytes.length > MAX_BODY_BYTES)
      throw new Error(`the answer is over ${MAX_BODY_BYTES} bytes`);
  }
  return bytes;
}
