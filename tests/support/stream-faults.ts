// What a relay that holds no key can do to a stream.
import { forwarder } from './forwarder.js';

/** Each frame has its length before it, and the proof has the empty chunk. */
function splitStream(body) {
  const frames = [];
  let at = 0;
  while (body.readUInt32BE(at) > 0) {
    frames.push(body.subarray(at, at + 4 + body.readUInt32BE(at)));
    at += frames.at(-1).length;
  }
  return { frames, proof: body.subarray(at) };
}

/** With the code that the caller's SDK must raise. `earlier` is the stream before this one. */
export const STREAM_FAULTS = {
  'drops a frame': [
    ({ frames, proof }) => [...frames.toSpliced(-2, 1), proof],
    'EHBP_DECRYPT_FAILED',
  ],
  'repeats a frame': [({ frames, proof }) => [frames[0], ...frames, proof], 'EHBP_DECRYPT_FAILED'],
  'repeats the last frame': [
    ({ frames, proof }) => [...frames, frames.at(-1), proof],
    'EHBP_DECRYPT_FAILED',
  ],
  'reorders frames': [
    ({ frames, proof }) => [...frames.slice(0, -2), frames.at(-1), frames.at(-2), proof],
    'EHBP_DECRYPT_FAILED',
  ],
  'drops the last frame': [
    ({ frames, proof }) => [...frames.slice(0, -1), proof],
    'RESPONSE_HASH_MISMATCH',
  ],
  'drops every frame': [({ proof }) => [proof], 'EHBP_MALFORMED'],
  'cuts a frame': [
    ({ frames }) => [...frames.slice(0, -1), frames.at(-1).subarray(0, 500)],
    'STREAM_CUT',
  ],
  'withholds the proof': [({ frames }) => frames, 'STREAM_CUT'],
  'gives an empty proof': [({ frames }) => [...frames, Buffer.alloc(4)], 'STREAM_CUT'],
  'cuts the proof': [
    ({ frames, proof }) => [...frames, proof.subarray(0, -9)],
    'RESPONSE_MALFORMED',
  ],
  "gives another stream's proof": [
    ({ frames }, earlier) => [...frames, earlier.proof],
    'REQUEST_HASH_MISMATCH',
  ],
  'announces a frame of 4 GB': [
    ({ frames }) => [frames[0], Buffer.alloc(4, 0xff)],
    'EHBP_MALFORMED',
  ],
  'gives a proof with no end': [
    ({ frames, proof }) => [...frames, proof, Buffer.alloc(1 << 17, ' ')],
    'EHBP_MALFORMED',
  ],
};

/** Set `change` to give the pieces to send. `seen` has each stream as the relay sent it. */
export async function streamForwarder(target) {
  const front = Object.assign(await forwarder(target), { seen: [], change: undefined });
  front.edit = (_, { headers, body }) => {
    if (headers['air-stream'] === undefined) return undefined;
    const stream = splitStream(body);
    const pieces = front.change?.(stream, front.seen.at(-1));
    front.seen.push(stream);
    return pieces && { body: Buffer.concat(pieces) };
  };
  return front;
}
