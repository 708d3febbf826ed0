// What the floor's processes send each other. Entries have the sizes of Airlock's, and no encoding.
import type { Socket } from 'node:net';
import { SIGNATURE_BYTES } from './crypto.js';

/** A receipt begins with the request's hash, the response's and the nonce. */
export const RECEIPT_BYTES = 710 - SIGNATURE_BYTES;
/** A decision begins with the receipt's hash and the previous decision's. */
export const DECISION_BYTES = 600 - SIGNATURE_BYTES;
/** A step of a path is a byte, 1 if the sibling is on the left, and the sibling's hash. */
export const STEP_BYTES = 33;

export const HEADER = {
  encapsulatedKey: 'ehbp-encapsulated-key',
  responseNonce: 'ehbp-response-nonce',
  nonce: 'nonce',
  /** From a client that wants a checkpoint. */
  follows: 'follows',
  receipt: 'receipt',
  decision: 'decision',
  receiptPath: 'receipt-path',
  decisionPath: 'decision-path',
  peak: 'peak',
  checkpoint: 'checkpoint',
} as const;

/** A frame is its length, an id and three fields, of which the first two have a length. */
export type Fields = [Buffer, Buffer, Buffer];
export type Send = (id: number, fields: Fields) => void;
export const NOTHING: Buffer = Buffer.alloc(0);
/** The id of a frame that says that receipts are durable. */
export const ACKNOWLEDGEMENT = 0;
const HEAD_BYTES = 12;

/** The frames of one turn of the event loop share a write. */
export function link(socket: Socket, receive: (id: number, fields: Fields) => void): Send {
  let rest = NOTHING;
  socket.on('data', (chunk: Buffer) => {
    rest = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
    while (rest.length >= HEAD_BYTES && rest.length >= rest.readUInt32BE(0)) {
      const end = rest.readUInt32BE(0);
      const second = HEAD_BYTES + rest.readUInt16BE(8);
      const third = second + rest.readUInt16BE(10);
      receive(rest.readUInt32BE(4), [
        rest.subarray(HEAD_BYTES, second),
        rest.subarray(second, third),
        rest.subarray(third, end),
      ]);
      rest = rest.subarray(end);
    }
  });
  const waiting: Buffer[] = [];
  return (id, fields) => {
    if (waiting.length === 0) setImmediate(() => socket.write(Buffer.concat(waiting.splice(0))));
    const head = Buffer.allocUnsafe(HEAD_BYTES);
    head.writeUInt32BE(HEAD_BYTES + fields[0].length + fields[1].length + fields[2].length);
    head.writeUInt32BE(id, 4);
    head.writeUInt16BE(fields[0].length, 8);
    head.writeUInt16BE(fields[1].length, 10);
    waiting.push(head, ...fields);
  };
}
