// The images, as Dockerfile.enclave builds them, in a guest. One boot serves every test.
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { airlockJson } from '../../support/cli.js';
import { ROOT } from '../../support/data.js';
import { useScratch } from '../../support/scratch.js';
import { NODE_VERSION, openBuilder } from '../support/images.js';
import { bootGuest } from './boot.js';

const scratch = useScratch();
let seen;

beforeAll(async () => {
  const builder = await openBuilder(scratch.folder());
  const model = join(ROOT, 'models/spam-classifier');
  const { nitro, 'confidential-space': other } = await builder.buildBoth('nitro', model);
  const configs = { nitro: nitro.config, 'confidential-space': other.config };
  seen = await bootGuest(scratch.folder(), { root: nitro.root, configs });
});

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

  it("tells that the device is not AWS's", () => {
    expect(seen.nsm.simulated).toBe(true);
  });

  it('faces a stand-in that refuses any other ioctl', () => {
    expect(seen.nsm.otherCommand).toBe('ioctl EINVAL');
  });
});

describe('the enclave and the relay', () => {
  it.each(['first', 'second'])('give a bundle that verifies, through the %s relay', async (run) => {
    const report = await airlockJson([
      'verify',
      scratch.file('bundle.json', seen.stack[run].bundle),
      `--trust=${scratch.file('trust.json', seen.stack.trust)}`,
    ]);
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

  it('reach only the launcher under Confidential Space, and write no file', () => {
    const { trace, requests, status } = seen['confidential-space'];
    expect({ requests, status }).toEqual({ requests: ['POST /v1/token'], status: 0 });
    expect(calls(trace, SENDING)).toEqual([expect.stringContaining('/teeserver.sock')]);
    expect(calls(trace, WRITING)).toEqual([]);
  });

  it('would show a connection and a file', () => {
    const { controlTrace } = seen.stack;
    expect(calls(controlTrace, SENDING)).toEqual([expect.stringContaining('/tmp/nobody')]);
    expect(calls(controlTrace, WRITING)).toEqual([expect.stringContaining('/tmp/leak')]);
  });
});
