// On TCP. The guest of tests/system/vm shows the same on vsock, from the system calls.
import { once } from 'node:events';
import { expect, it, vi } from 'vitest';
import { Channel } from '../../link/channel.js';
import { MAX_WRITE_BYTES, withSmallWrites } from '../../link/small-writes.js';
import { bytes } from '../../protocol/schema.js';
import { socketPair } from '../support/sockets.js';

/** `sizes` gives the length of each write that has been handed to libuv. */
async function limitedPair() {
  const [near, far] = await socketPair();
  const [single, merged] = ['writeBuffer', 'writev'].map((name) => vi.spyOn(near._handle, name));
  const sizes = () => {
    expect(merged).not.toHaveBeenCalled();
    return single.mock.calls.map(([, piece]) => piece.length);
  };
  return { near: withSmallWrites(near), far, sizes };
}

it('cuts large messages, lets small ones share a write, and keeps their order', async () => {
  const { near, far, sizes } = await limitedPair();
  const edge = [-8, -7, -6, 0, 1].map((more) => MAX_WRITE_BYTES + more);
  const sent = [...edge, 0, 1, 3 << 20, ...Array(500).fill(100)].map((length, index) =>
    Buffer.alloc(length, `${index} of a pattern`),
  );
  const sender = new Channel(near, bytes());
  for (const message of sent) sender.send(message);
  near.end();
  const received = [];
  for await (const message of new Channel(far, bytes()).messages()) received.push(message);
  expect(received.map((message, index) => sent[index].equals(message))).toEqual(
    sent.map(() => true),
  );
  expect(Math.max(...sizes())).toBe(28 << 10);
  expect(sizes().length).toBeLessThan(200);
});

it('cuts text too', async () => {
  const { near, far, sizes } = await limitedPair();
  near.end('é'.repeat(MAX_WRITE_BYTES));
  expect(Buffer.concat(await far.toArray()).toString()).toBe('é'.repeat(MAX_WRITE_BYTES));
  expect(sizes()).toEqual([MAX_WRITE_BYTES, MAX_WRITE_BYTES]);
});

it('is congested while the peer does not read, and drains when it does', async () => {
  const { near, far } = await limitedPair();
  const channel = new Channel(near, bytes());
  for (let count = 0; count < 7; count++) channel.send(new Uint8Array(8 << 20));
  await once(far, 'readable');
  expect(channel.congested).toBe(true);
  far.resume();
  await channel.drained();
  expect([channel.congested, near.writableLength]).toEqual([false, 0]);
});

it.each(['near', 'far'])('fails a write that the %s end cuts short', async (end) => {
  const pair = await limitedPair();
  pair.near.on('error', () => {});
  const written = new Promise((resolve) => pair.near.write(new Uint8Array(48 << 20), resolve));
  await once(pair.far, 'readable');
  pair[end].destroy();
  expect(await written).toBeInstanceOf(Error);
});
