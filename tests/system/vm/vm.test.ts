// The images without a model, as Dockerfile.enclave builds them, in a guest. One boot serves every test.
import { createHash } from 'node:crypto';
import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { airlockJson } from '../../support/cli.js';
import { useScratch } from '../../support/scratch.js';
import { NODE_VERSION, openBuilder } from '../support/images.js';
import { bootGuest } from './boot.js';
import { PICKED, writeModels } from './models.js';

const scratch = useScratch();
let images;
let models;
let seen;

beforeAll(async () => {
  const builder = await openBuilder(scratch.folder());
  [images, models] = await Promise.all([
    builder.buildBoth('nitro', '--await-model'),
    writeModels(scratch.folder()),
  ]);
  const { nitro, 'confidential-space': other } = images;
  const configs = { nitro: nitro.config, 'confidential-space': other.config };
  seen = await bootGuest(scratch.folder(), { root: nitro.root, configs, models: models.folder });
});

const verify = (bundle) =>
  airlockJson([
    'verify',
    scratch.file('bundle.json', bundle),
    `--trust=${scratch.file('trust.json', seen.stack.trust)}`,
  ]);

it('has a guest with no network and no way to a hypervisor', () => {
  const VIRTIO = '0x1af4';
  expect(seen.machine.interfaces).toEqual(['lo']);
  expect(seen.machine.pciVendors).not.toContain(VIRTIO);
  expect(seen.machine.vsockModules).toContain('vsock_loopback');
});

describe('vsock', () => {
  it.each(['toServer', 'toClient'])('holds back 8 MiB %s until the peer reads', (direction) => {
    expect(seen.vsock[direction]).toEqual({ held: true, intact: true });
  });

  it('carries both directions at once, after one has ended too', () => {
    expect(seen.vsock.echoed).toBe(true);
  });

  it('gives descriptors that neither block nor leak', () => {
    const flags = { nonBlocking: true, closeOnExec: true };
    expect(seen.vsock).toMatchObject({ flags: [flags, flags], leaked: 0 });
  });

  it('names the address and the cause of a failure', () => {
    expect(seen.vsock.refused).toEqual({
      code: 'LINK_CLOSED',
      message: 'cannot connect to vsock://1:4000: connect ECONNRESET',
    });
    expect(seen.vsock.taken.code).toBe('LISTEN_FAILED');
    expect(seen.vsock.taken.message).toMatch(/^cannot listen on vsock:\/\/1:\d+: bind EADDRINUSE$/);
  });
});

describe.each(['image', 'relay'])("the link's writes on vsock, under the %s's Node", (node) => {
  /** The bytes that each call offered to the kernel, whatever it then took. */
  const offered = (trace, fd) =>
    [...trace.matchAll(/^(\w+)\((\d+), (.*)\) += /gm)]
      .filter(([, , descriptor]) => Number(descriptor) === fd)
      .map(([call, name, , rest]) => (name === 'write' ? Number(/\d+$/.exec(rest)[0]) : call));

  it.each(['client', 'accepted'])('are 28 KiB at most from the %s socket', (end) => {
    const { trace, descriptors, intact } = seen.writes[node];
    const sizes = offered(trace, descriptors[end]);
    expect(intact[end]).toBe(true);
    expect(sizes.filter((size) => !(size <= 28 << 10))).toEqual([]);
    expect(sizes.filter((size) => size === 28 << 10).length).toBeGreaterThan(70);
  });

  it('are whole on TCP', () => {
    const { trace, descriptors } = seen.writes[node];
    expect(offered(trace, descriptors.tcp)[0]).toBeGreaterThan(2 << 20);
  });
});

it('has Node 24 in the image', () => {
  expect(seen.writes.image.version).toBe(NODE_VERSION);
  expect(NODE_VERSION).toMatch(/^24\./);
});

describe('the Nitro driver', () => {
  it('gives each caller its own document, before and after failures', () => {
    expect(seen.nsm.nonceLengths).toEqual([1, 32, 512, 2]);
  });

  it('passes on the errors of the device and of the kernel', () => {
    expect(seen.nsm.tooLargeForDevice).toBe('/dev/nsm gave no attestation: InputTooLarge');
    expect(seen.nsm.tooLargeForKernel).toBe('/dev/nsm gave no attestation: ioctl EMSGSIZE');
  });

  it('extends and locks a register once, and only one that is free', () => {
    const refusal = (index, error) => `/dev/nsm gave no extension of PCR${index}: ${error}`;
    expect(seen.nsm.registers).toEqual({
      before: null,
      failures: [
        null,
        refusal(16, 'ReadOnlyIndex'),
        refusal(0, 'ReadOnlyIndex'),
        refusal(32, 'InvalidIndex'),
      ],
      after: createHash('sha384').update(Buffer.alloc(48)).update('data').digest('hex'),
    });
  });

  it("tells that the device is not AWS's", () => {
    expect(seen.nsm.simulated).toBe(true);
  });

  it('faces a stand-in that refuses any other ioctl', () => {
    expect(seen.nsm.otherCommand).toBe('ioctl EINVAL');
  });
});

describe('the enclave and the relay', () => {
  it.each(['first', 'second'])('give a bundle that verifies, through the %s relay', async (run) => {
    const report = await verify(seen.stack[run].bundle);
    expect(report).toMatchObject({ status: 0, ok: true, simulated: true });
  });

  it('carry a request of some MiB', () => {
    const { request } = JSON.parse(seen.stack.second.bundle);
    expect(Buffer.from(request, 'base64').length).toBeGreaterThan(2 << 20);
  });

  it('refuse plaintext', () => {
    expect(seen.stack.first.plaintext).toContain('PLAINTEXT_REFUSED');
  });

  it('stop on SIGTERM', () => {
    expect(seen.stack.status).toBe(0);
    expect(seen.stack.first.relayResult).toBe('success');
  });

  it("work with the relay inside its unit's sandbox", () => {
    for (const line of [/^Uid:\t[1-9]/m, /^CapBnd:\t0+$/m, /^NoNewPrivs:\t1/m, /^Seccomp:\t2/m])
      expect(seen.stack.first.relayStatus).toMatch(line);
  });
});

describe('one image', () => {
  it("has no model, and lets Confidential Space's operator set only the model's hash", () => {
    expect(existsSync(join(images.nitro.root, 'model'))).toBe(false);
    const { Labels } = images['confidential-space'].config;
    expect(Labels['tee.launch_policy.allow_env_override']).toBe('AIRLOCK_MODEL_HASH');
  });

  it.each([
    ['plain', 'first'],
    ['sealed', 'sealed'],
  ])('proves an answer of the %s model, whose hash is in PCR16', async (model, run) => {
    const report = await verify(seen.stack[run].bundle);
    expect(report).toMatchObject({ status: 0, ok: true });
    const event = Buffer.concat([
      Buffer.from('airlock-model-v1'),
      Buffer.from(models[model], 'hex'),
    ]);
    const pcr16 = createHash('sha384').update(Buffer.alloc(48)).update(event).digest();
    expect(JSON.stringify(report)).toContain(models[model]);
    const { evidence } = JSON.parse(seen.stack[run].bundle);
    expect(Buffer.from(evidence, 'base64').includes(pcr16)).toBe(true);
  });

  it('waits for the key to a sealed model of 90 MB, and then answers from all over it', () => {
    expect(statSync(join(models.folder, 'sealed/model.onnx_data.age')).size).toBeGreaterThan(90e6);
    const { sealed } = seen.stack;
    expect(sealed).toMatchObject({ readyWhileLocked: false, unlocked: 1, status: 0 });
    const { outputs } = JSON.parse(Buffer.from(JSON.parse(sealed.bundle).response, 'base64'));
    expect(outputs[0].data).toEqual(PICKED.flatMap((row) => [row, -row]));
  });
});

describe("the enclave's system calls, from boot to exit", () => {
  const calls = (trace, pattern) =>
    trace
      .split('\n')
      .map((line) => line.replace(/^\d+\s+/, ''))
      .filter((call) => pattern.test(call));
  const SENDING = /^(?:connect|sendto|sendm?msg)\(|^io_uring_setup\(.*= \d/;
  const WRITING =
    /^open\w*\(.*O_(?:WRONLY|RDWR|CREAT|TMPFILE)|^(?:creat|mkdir|mknod|link|symlink|rename|truncate)\w*\(/;

  it('open no connection, and no socket but the listener', () => {
    const { trace } = seen.stack;
    expect(calls(trace, SENDING)).toEqual([]);
    const families = calls(trace, /^socket(?:pair)?\(/).map((call) => /AF_\w+/.exec(call)[0]);
    // The second is what Node is given in place of the first.
    expect(families).toEqual(['AF_VSOCK', 'AF_UNIX']);
  });

  it('write to no file but the device, so onnxruntime leaves no telemetry', () => {
    const { trace } = seen.stack;
    expect(calls(trace, /^open.*libonnxruntime/)).not.toEqual([]);
    expect(calls(trace, WRITING)).toEqual([expect.stringContaining('"/dev/nsm"')]);
  });

  it('put no part of a sealed model in a file or on a connection', () => {
    const { trace } = seen.stack.sealed;
    expect(calls(trace, SENDING)).toEqual([]);
    expect(calls(trace, WRITING)).toEqual([expect.stringContaining('"/dev/nsm"')]);
  });

  it.each(['awaiting', 'baked'])(
    "reach only Confidential Space's launcher, and write no file (%s)",
    (image) => {
      const { trace, requests, status } = seen['confidential-space'][image];
      expect({ requests, status }).toEqual({ requests: ['POST /v1/token'], status: 0 });
      expect(calls(trace, SENDING)).toEqual([expect.stringContaining('/teeserver.sock')]);
      expect(calls(trace, WRITING)).toEqual([]);
    },
  );

  it('would show a connection and a file', () => {
    const { controlTrace } = seen.stack;
    expect(calls(controlTrace, SENDING)).toEqual([expect.stringContaining('/tmp/nobody')]);
    expect(calls(controlTrace, WRITING)).toEqual([expect.stringContaining('/tmp/leak')]);
  });
});
