// The enclave against a host that does not keep to the protocol.
import { afterAll, expect, it, onTestFinished, vi } from 'vitest';
import { nitroPlatform } from '../../enclave/platform/nitro.js';
import { Channel } from '../../link/channel.js';
import { encodeFrame } from '../../link/frames.js';
import { toRelaySchema } from '../../link/messages.js';
import { connect } from '../../link/sockets.js';
import { utf8 } from '../../protocol/bytes.js';
import { encodeCbor } from '../../protocol/cbor.js';
import { verifyTally } from '../../protocol/tally.js';
import { simulatedNsm } from '../../simulator/nitro.js';
import { filled } from '../support/receipts.js';
import { INFER, REQUEST, until } from '../support/relay.js';
import { testEnclave, testHardware } from '../support/stack.js';

// A clock that stands still refills no bucket.
const now = Date.now();
const enclave = await testEnclave({
  plaintext: false,
  hardware: testHardware({ clock: () => now }),
});
const HELLO = { type: 'hello', id: 0, version: 1, challenge: filled(32, 1) };
afterAll(() => enclave.close(0));

async function host({ address } = enclave) {
  const socket = await connect(address);
  const channel = new Channel(socket, toRelaySchema);
  const messages = channel.messages();
  const next = async () => (await messages.next()).value;
  const ask = (message) => next(channel.send(message));
  return { socket, next, ask, close: () => socket.destroy() };
}

/** Tries until the enclave has seen the last host go. */
async function greeted() {
  return until(async () => {
    const relay = await host();
    if ((await relay.ask(HELLO)).type === 'welcome' && (await relay.next())) return relay;
    return void relay.close();
  });
}

it.each([
  ['bytes that are not CBOR', encodeFrame([filled(9, 0xff)])],
  ['a frame of 4 GB', filled(4, 0xff)],
  ['an unknown message', encodeFrame([encodeCbor({ type: 'dump-keys' })])],
  ['a second hello', encodeFrame([encodeCbor(HELLO)])],
  [
    'an acknowledgement of what was never issued',
    encodeFrame([encodeCbor({ type: 'ack', sequence: 1 })]),
  ],
])('ends the link at %s, and takes the next', async (_, bytes) => {
  const relay = await greeted();
  relay.socket.write(bytes);
  expect(await relay.next().catch(() => undefined)).toBeUndefined();
  await until(() => enclave.events.at(-1).event === 'link_ended');
  expect(enclave.events.at(-1).code).toBe('LINK_PROTOCOL');
});

it('serves one relay at a time, no plaintext, and only so much evidence', async () => {
  const [relay, second] = [await greeted(), await host()];
  expect(await second.ask(HELLO)).toMatchObject({ code: 'LINK_BUSY' });
  const request = { type: 'request', id: 1, path: INFER, body: utf8(REQUEST) };
  expect(await relay.ask(request)).toMatchObject({ code: 'PLAINTEXT_REFUSED' });

  const replies = [];
  for (let id = 0; id < 51; id++)
    replies.push(await relay.ask({ type: 'challenge', id, challenge: HELLO.challenge }));
  expect(replies.map(({ type, code }) => code ?? type)).toEqual([
    ...Array(50).fill('attested'),
    'RATE_LIMITED',
  ]);
  for (const one of [relay, second]) one.close();
});

it('signs no final tally while it runs, whatever the host says', async () => {
  const relay = await greeted();
  relay.socket.write(encodeFrame([encodeCbor({ type: 'farewell' })]));
  const { tally } = await relay.ask({ type: 'count', id: 1, challenge: HELLO.challenge });
  expect(verifyTally(tally)).toMatchObject({
    signing_key: enclave.identity.signing_key,
    count: 0n,
    final: false,
    challenge: HELLO.challenge,
  });
  relay.close();
});

it("does not count slow hardware against the relay's time to say hello", async () => {
  const platform = nitroPlatform(simulatedNsm(enclave.hardware));
  const attest = (binding) => {
    if (binding.challenge) vi.advanceTimersByTime(30_000);
    return platform.attest(binding);
  };
  const slow = await testEnclave({ hardware: enclave.hardware, platform: { ...platform, attest } });
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => vi.useRealTimers() && slow.close(0));
  const relay = await host(slow);
  expect(await relay.ask(HELLO)).toMatchObject({ type: 'welcome' });

  // One that is refused does not get to keep its connection.
  const second = await host(slow);
  expect(await second.ask(HELLO)).toMatchObject({ code: 'LINK_BUSY' });
  vi.advanceTimersByTime(5000);
  expect(await second.next().catch(() => undefined)).toBeUndefined();
  expect(slow.events.filter(({ code }) => code === 'TIMEOUT')).toHaveLength(1);
  relay.close();
});

it("tells the hardware's queue whose challenge it is", async () => {
  const platform = nitroPlatform(simulatedNsm(enclave.hardware));
  const attest = vi.spyOn(platform, 'attest');
  const own = await testEnclave({ hardware: enclave.hardware, platform });
  onTestFinished(() => own.close(0));
  const relay = await host(own);
  await relay.ask(HELLO);
  await relay.next();
  await relay.ask({ type: 'challenge', id: 1, challenge: HELLO.challenge });
  expect(attest.mock.calls.map(([, asker]) => asker)).toEqual([undefined, 'relay', 'client']);
  relay.close();
});
