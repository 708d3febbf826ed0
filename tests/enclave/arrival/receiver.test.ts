// An enclave with no model, against a host that sends it what it likes.
import { readFileSync } from 'node:fs';
import { describe, expect, it, vi } from 'vitest';
import { readDelivery } from '../../../cli/io/model-source.js';
import { Receiver } from '../../../enclave/arrival/receiver.js';
import { openDoor } from '../../../enclave/daemon.js';
import { Courier } from '../../../host/delivery/courier.js';
import { connect } from '../../../link/sockets.js';
import { toHex } from '../../../protocol/bytes.js';
import { randomBytes } from '../../../protocol/crypto/index.js';
import { sealRequest } from '../../../protocol/ehbp/request.js';
import { decodeIdentity } from '../../../protocol/identity.js';
import { sealModelKey } from '../../../protocol/model-key.js';
import { parseNitroDocument } from '../../../protocol/nitro/document.js';
import { simulate } from '../../../simulator/hardware.js';
import { awaitingEnclave, sealedModel } from '../../support/awaiting.js';
import { envelopeFor } from '../../support/kms.js';
import { echoModel } from '../../support/models.js';
import { filled } from '../../support/receipts.js';
import { until, useClosing } from '../../support/relay.js';
import { useScratch } from '../../support/scratch.js';
import { SPAM_MODEL, testHardware } from '../../support/stack.js';

const scratch = useScratch();
const keep = useClosing();
const hardware = testHardware();
const echoPath = scratch.file('echo.onnx', echoModel(['FLOAT']));
const { model: echo } = await readDelivery(echoPath);
const { model: spam } = await readDelivery(SPAM_MODEL);
const sealed = await sealedModel(scratch.folder(), echoPath);
const LOAD = { type: 'load' };

/** `order` has what the hardware and the model's parsers were given. */
async function receiver(record = async () => {}) {
  const order = [];
  const options = {
    platform: simulate(hardware).platform,
    listen: { kind: 'tcp', host: '127.0.0.1', port: 0 },
    register: { record: (hash) => record().then(() => order.push(`record ${toHex(hash)}`)) },
    start: async ({ contents }) => void order.push(`parse ${contents.graph}`),
    plaintext: false,
    clock: Date.now,
    random: randomBytes,
    events() {},
  };
  const one = new Receiver(options);
  return { ...(await keep(openDoor(options, (socket) => one.accept(socket)))), order };
}

async function host({ address }) {
  const courier = new Courier(await connect(address));
  await keep({ close: () => courier.close() });
  return courier;
}

/** Tries until the enclave has seen the last host go. */
const offered = (enclave, source) =>
  until(async () => {
    const courier = await host(enclave);
    return courier.send(source).then(
      () => courier,
      (error) => (error.code === 'LINK_BUSY' ? courier.close() : Promise.reject(error)),
    );
  });
const refusal = (pattern) => ({ code: 'MODEL_REFUSED', message: expect.stringMatching(pattern) });

describe('a model that is not sealed', () => {
  it('has its hash recorded before it is parsed, and is the only one', async () => {
    const enclave = await receiver();
    const courier = await offered(enclave, spam);
    await courier.call(LOAD, 'loaded');
    expect(enclave.order).toEqual([`record ${toHex(spam.offer.hash)}`, 'parse model.onnx']);
    await expect(courier.send(echo)).rejects.toMatchObject(refusal(/has its model/));
  });

  it('reaches no parser under the hash of another, and the enclave then takes only that one', async () => {
    const enclave = await receiver();
    const courier = await offered(enclave, {
      ...echo,
      offer: { ...echo.offer, hash: filled(32, 1) },
    });
    await expect(courier.call(LOAD, 'loaded')).rejects.toMatchObject(refusal(/not have the hash/));
    courier.close();
    await expect(offered(enclave, echo)).rejects.toMatchObject(refusal(/bound to the model 0101/));
    expect(enclave.order).toEqual([`record ${toHex(filled(32, 1))}`]);
  });

  it('is not taken if the hardware fails to record it, then or later', async () => {
    const record = vi.fn(async () => {}).mockRejectedValueOnce(new Error('ReadOnlyIndex'));
    const enclave = await receiver(record);
    for (const _ of [1, 2]) {
      const courier = await host(enclave);
      await expect(courier.send(echo)).rejects.toThrow();
      await expect(courier.call(LOAD, 'loaded')).rejects.toMatchObject(refusal(/no model was/));
      courier.close();
      await courier.ended.catch(() => {});
    }
    expect([enclave.order, record.mock.calls.length]).toEqual([[], 1]);
  });

  it('comes again whole after a link that was cut', async () => {
    const enclave = await receiver();
    const first = await offered(enclave, { ...spam, paths: spam.paths.slice(0, 1) });
    await expect(first.call(LOAD, 'loaded')).rejects.toMatchObject(refusal(/not come whole/));
    await expect((await host(enclave)).send(spam)).rejects.toMatchObject({ code: 'LINK_BUSY' });
    first.close();
    await (await offered(enclave, spam)).call(LOAD, 'loaded');
    expect(enclave.order.length).toBe(2);
  });

  const file = (name, size = 1) => ({ name, size });
  const manifest = (...files) => ({ scheme: 'sha256-manifest', files });
  it.each([
    ['a path that leads out', manifest(file('../model.onnx')), /plain path/],
    ['a name with a second line', manifest(file('a\nb  model.onnx')), /plain path/],
    ['a name in another spelling', manifest(file('./model.onnx')), /plain form/],
    ['one name twice', manifest(file('a'), file('a')), /twice/],
    ['a lone file under a name of its choice', { files: [file('tokenizer.json')] }, /model.onnx/],
    ['more than memory holds', { files: [file('model.onnx', 2 ** 50)] }, /takes over twice/],
    ['a name that no receipt could carry', { name: 'x'.repeat(200) }, /128 bytes/],
  ])('is refused with %s, and binds nothing', async (_, changes, pattern) => {
    const enclave = await receiver();
    const source = { ...echo, offer: { ...echo.offer, ...changes } };
    await expect(offered(enclave, source)).rejects.toMatchObject(refusal(pattern));
    expect(enclave.order).toEqual([]);
  });

  it('is refused with more bytes than were offered', async () => {
    const source = { ...echo, paths: [echoPath, echoPath] };
    await expect(offered(await receiver(), source)).rejects.toMatchObject(refusal(/longer/));
  });
});

describe('a sealed model', () => {
  async function keyFor(courier, key = sealed.key) {
    const { identity } = await courier.call(
      { type: 'challenge', challenge: filled(32, 1) },
      'locked',
    );
    const { encryption_key: publicKey } = decodeIdentity(identity);
    const { confirmation, ...message } = await sealModelKey(identity, publicKey, key);
    return { call: { type: 'key', ...message }, confirmation, publicKey };
  }
  const failureOf = (courier, call) => courier.call(call, 'loaded').catch(({ message }) => message);
  const withFile = (bytes) => ({
    offer: { ...sealed.model.offer, files: [{ name: 'model.onnx', size: bytes.length }] },
    paths: [scratch.file('model.onnx.age', bytes)],
  });

  it('gives one and the same refusal for every fault, and parses nothing', async () => {
    const bytes = readFileSync(sealed.model.paths[0]);
    const flipped = (at) => Uint8Array.from(bytes).with(at, bytes.at(at) ^ 1);
    const other = await sealedModel(scratch.folder(), scratch.file('m.onnx', echoModel(['INT32'])));
    const enclave = await receiver();
    const messages = [];
    let old;
    for (const changed of [
      flipped(40),
      flipped(-1),
      bytes.subarray(0, -1),
      bytes.subarray(0, 99),
    ]) {
      const courier = await offered(enclave, withFile(changed));
      old = (await keyFor(courier)).call;
      messages.push(await failureOf(courier, old));
      courier.close();
    }
    // Files and a key that agree with each other, but not with the hash.
    const swapped = await offered(enclave, withFile(readFileSync(other.model.paths[0])));
    messages.push(await failureOf(swapped, (await keyFor(swapped, other.key)).call));
    swapped.close();

    const courier = await offered(enclave, sealed.model);
    const right = await keyFor(courier);
    const asRequest = await sealRequest(right.publicKey, sealed.key);
    for (const call of [
      old,
      (await keyFor(await offered(await receiver(), sealed.model))).call,
      (await keyFor(courier, other.key)).call,
      {
        type: 'key',
        encapsulatedKey: asRequest.secret.encapsulatedKey,
        ciphertext: asRequest.body.subarray(4),
      },
      { type: 'envelope', envelope: filled(9, 1) },
    ])
      messages.push(await failureOf(courier, call));
    expect(messages).toEqual(Array(10).fill(expect.stringContaining('the model was not opened')));
    expect(new Set(messages).size).toBe(1);
    await expect(courier.call(LOAD, 'loaded')).rejects.toMatchObject(refusal(/is sealed/));
    expect(enclave.order.length).toBe(1);

    const { confirmation } = await courier.call(right.call, 'loaded');
    expect(toHex(confirmation)).toBe(toHex(right.confirmation));
    expect(enclave.order.at(-1)).toBe('parse model.onnx');
  });

  async function kmsAnswer(courier, seed = sealed.seed) {
    const { document } = await courier.call({ type: 'recipient' }, 'document');
    const envelope = envelopeFor(parseNitroDocument(document).payload.public_key, seed);
    return { type: 'envelope', envelope };
  }

  it('makes no related key of an answer from AWS KMS in which a bit was flipped', async () => {
    const courier = await offered(await receiver(), sealed.model);
    // X25519 ignores the lowest bit of a key.
    for (const secret of [sealed.seed, sealed.key]) {
      const flipped = Uint8Array.from(secret).with(0, secret[0] ^ 1);
      expect(await failureOf(courier, await kmsAnswer(courier, flipped))).toContain('not opened');
    }
  });

  it('uses each key for AWS KMS once', async () => {
    const courier = await offered(await receiver(), sealed.model);
    const first = await kmsAnswer(courier);
    const envelope = first.envelope.subarray(0, -1);
    expect(await failureOf(courier, { ...first, envelope })).toContain('not opened');
    expect(await failureOf(courier, first)).toContain('not opened');
    await courier.call(await kmsAnswer(courier), 'loaded');
  });

  it("does not tell the host the runtime's reason for refusing it", async () => {
    const bytes = Buffer.from(echoModel(['FLOAT']));
    bytes.write('OurTrick', bytes.indexOf('Identity'));
    const broken = scratch.file('m.onnx', bytes);
    const secret = await sealedModel(scratch.folder(), broken);
    const enclave = await keep(awaitingEnclave(hardware));
    const courier = await offered(enclave, secret.model);
    const said = await failureOf(courier, (await keyFor(courier, secret.key)).call);
    expect(said).toContain('does not load here');
    expect(JSON.stringify(enclave.events)).not.toContain('OurTrick');
    courier.close();
    const plain = await offered(enclave, (await readDelivery(broken)).model);
    expect(await failureOf(plain, LOAD)).toContain('OurTrick');
  });
});
