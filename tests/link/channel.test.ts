import * as v from 'valibot';
import { expect, it } from 'vitest';
import { Channel } from '../../link/channel.js';
import { encodeFrame } from '../../link/frames.js';
import { reconnect } from '../../link/reconnect.js';
import { encodeCbor } from '../../protocol/cbor.js';
import { bytes, cborObject } from '../../protocol/schema.js';
import { rejectionOf } from '../support/errors.js';
import { socketPair } from '../support/sockets.js';

it('carries typed messages in order, and passes over heartbeats', async () => {
  const [near, far] = await socketPair();
  const sender = new Channel(near, v.any());
  sender.send({ type: 'one', absent: undefined });
  near.write(encodeFrame([]));
  const second = {
    type: 'twö',
    id: 300,
    big: 2n ** 60n,
    body: new Uint8Array(70),
    list: [-1, true],
  };
  sender.send(second);
  near.end();
  const received = [];
  for await (const message of new Channel(far, cborObject(v.any())).messages())
    received.push(message);
  expect(received).toStrictEqual([{ type: 'one' }, second]);
});

it.each([
  ['another type', encodeCbor(5)],
  ['no CBOR', Uint8Array.of(0xff)],
])('ends on a message of %s', async (_, payload) => {
  const [near, far] = await socketPair();
  near.write(encodeFrame([payload]));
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
  for (let count = 0; count < 7; count++) channel.send({ body: new Uint8Array(8 << 20) });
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
