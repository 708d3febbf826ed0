// Replies whose body is written as it comes.
import type { ServerResponse } from 'node:http';

/** What a slow reader may leave with the relay, beyond the system's own buffers, before it is cut off. */
export const MAX_UNREAD_BYTES = 64 << 10;

/** Calls `then` when the response has gone, whether it was read to its end or not. */
export function whenClosed(response: ServerResponse, then: () => void): void {
  const { socket } = response.req;
  const closed = (): void => {
    socket.off('close', closed);
    response.off('close', closed);
    then();
  };
  response.once('close', closed);
  // A pipelined response that still waits its turn is never closed when its connection is.
  if (response.socket === null) socket.setMaxListeners(0).once('close', closed);
  if (socket.destroyed) closed();
}

/**
 * Never waits for the reader. It takes `pieces` to their end even if nobody reads them any more,
 * so that whatever gives them finishes its work.
 */
export async function writeStream(
  response: ServerResponse,
  pieces: AsyncIterable<Uint8Array>,
): Promise<void> {
  const { socket } = response.req;
  for await (const piece of pieces) {
    if (response.writableLength > MAX_UNREAD_BYTES) socket.destroy();
    if (!socket.destroyed) response.write(piece);
  }
  response.end();
}
