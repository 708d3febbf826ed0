// From Linux 6.17 and 6.12.68, vsock scatters a packet of over about 32 KB across buffers, and
// Nitro's hypervisor is reported to corrupt such packets silently.
import { Socket } from 'node:net';

/** Leaves room for the packet's header and the kernel's own. */
export const MAX_WRITE_BYTES = 28 << 10;

/** What a stream passes with bytes. Node's types lack it. */
const NO_ENCODING = 'buffer' as BufferEncoding;

type Done = (error?: Error | null) => void;

/**
 * Keeps each of the socket's system calls within `MAX_WRITE_BYTES`. This sits beneath the stream's
 * queue, so order, `writableLength` and `drain` are as on any socket.
 */
export function withSmallWrites(socket: Socket): Socket {
  async function send(chunks: Uint8Array[]): Promise<void> {
    for (const piece of piecesOf(chunks)) {
      // One at a time: writes that wait together could be merged.
      await new Promise<void>((resolve, reject) => {
        const done: Done = (error) => (error ? reject(error) : resolve());
        Socket.prototype._write.call(socket, piece, NO_ENCODING, done);
      });
    }
  }
  const writeAll: NonNullable<Socket['_writev']> = (writes, done) => {
    const chunks = writes.map(({ chunk, encoding }) =>
      typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk,
    );
    send(chunks).then(() => done(), done);
  };
  socket._writev = writeAll;
  socket._write = (chunk, encoding, done) => writeAll([{ chunk, encoding }], done);
  return socket;
}

/** Cuts large chunks, and lets small ones share a piece. */
function* piecesOf(chunks: readonly Uint8Array[]): Generator<Buffer> {
  let parts: Uint8Array[] = [];
  let room = MAX_WRITE_BYTES;
  for (const chunk of chunks) {
    for (let at = 0; at < chunk.length; ) {
      const part = chunk.subarray(at, at + room);
      parts.push(part);
      at += part.length;
      room -= part.length;
      if (room > 0) continue;
      yield Buffer.concat(parts);
      parts = [];
      room = MAX_WRITE_BYTES;
    }
  }
  if (parts.length > 0) yield Buffer.concat(parts);
}
