import * as v from 'valibot';
import { expect, it } from 'vitest';
import { Channel } from '../../link/channel.js';
import { encodeFrame } from '../../link/frames.js';
import { reconnect } from '../../link/reconnect.js';
import { encodeCbor } from '../../protocol/cbor.js';
import { bytes } from '../../protocol/schema.js';
import { rejectionOf } from '../support/errors.js';
import { socketPair } from '../support/sockets.js';

it('carries typed messages in order, and passes over heartbeats', async () => {
  const [near, far] = await socketPair();
  const sender = new Channel(near, v.string());
  sender.send('one');
  near.write(encodeFrame(new Uint8Array(0)));
  sender.send('two');
  near.end();
  const received = [];
  for await (const message of new Channel(far, v.string()).messages()) received.push(message);
  expect(received).toEqual(['one', 'two']);
});

it.each([
  ['another type', encodeCbor(5)],
  ['no CBOR', Uint8Array.of(0xff)],
])('ends on a message of %s', async (_, payload) => {
  const [near, far] = await socketPair();
  near.write(encodeFrame(payload));
  expect(await rejectionOf(new Channel(far, v.string()).messages().next())).toBe('LINK_PROTOCOL');
  expect(far.destroyed).toBe(true);
});

it('takes a silent peer for dead', async () => {
  const [near] = await socketPair();
  const channel = new Channel(near, v.string(), { heartbeatMs: 5 });
  expect(await rejectionOf(channel.messages().next())).toBe('TIMEOUT');
});

it('is congested while the peer does not read, and drains when it does', async () => {
  const [near, far] = await socketPair();
  const channel = new Channel(near, bytes());
  expect(channel.congested).toBe(false);
  for (let count = 0; count < 7; count++) channel.send(new Uint8Array(8 << 20));
  expect(channel.congested).toBe(true);
  far.resume();
  await channel.drained();
  expect(channel.congested).toBe(false);
});

it('reconnects after each failure until it is stopped', async () => {
  const stop = new AbortController();
  const errors = [];
  const session = async () => {
    if (errors.length === 2) stop.abort();
    throw new Error('down');
  };
  await reconnect(session, (error) => errors.push(error.message), stop.signal);
  expect(errors).toEqual(['down', 'down']);
});
