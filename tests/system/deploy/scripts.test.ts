// The deployment scripts, with stand-ins for the vendors' tools that record their arguments.
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { startDaemon } from '../../support/cli.js';
import { ROOT } from '../../support/data.js';
import { PCRS, writeEif } from '../../support/eif.js';
import { useScratch } from '../../support/scratch.js';
import { run, which } from '../support/programs.js';

const scratch = useScratch();
const MODEL = join(ROOT, 'models/spam-classifier');
const IMAGE = `example.com/airlock@sha256:${'ab'.repeat(32)}`;

/** `nitroCli` is more shell for that stand-in. `argumentsOf` gives a tool's last call. */
function deploy([script, ...args], env = {}, nitroCli = '') {
  const tools = scratch.folder();
  for (const tool of ['buildah', 'docker', 'gcloud', 'nitro-cli']) {
    const body = `printf '%s\\n' "$@" >"$0.args"\n${tool === 'nitro-cli' ? nitroCli : ''}`;
    writeFileSync(join(tools, tool), `#!/bin/sh\n${body}\n`, { mode: 0o755 });
  }
  const result = spawnSync(join(ROOT, 'deploy', script), args, {
    env: { ...process.env, PATH: `${tools}:${process.env.PATH}`, ...env },
    cwd: scratch.folder(),
    encoding: 'utf8',
  });
  const argumentsOf = (tool, path = join(tools, `${tool}.args`)) =>
    existsSync(path) ? readFileSync(path, 'utf8').trimEnd().split('\n') : undefined;
  return { ...result, argumentsOf };
}

it('has scripts in which shellcheck finds nothing', async () => {
  const scripts = readdirSync(join(ROOT, 'deploy')).filter((name) => name.endsWith('.sh'));
  const paths = ['.ci/run', ...scripts.map((name) => `deploy/${name}`)];
  expect(await run(which('shellcheck'), paths, { cwd: ROOT })).toBe('');
});

it('has a unit whose exposure systemd rates at 2.0 of 10 or lower', async () => {
  const unit = join(ROOT, 'deploy/airlock-relay.service');
  const args = ['security', '--offline=true', '--threshold=20', unit];
  expect(await run(which('systemd-analyze'), args)).toMatch(/exposure level.*: [012]\.\d/);
});

describe('build-eif.sh', () => {
  const eif = scratch.file('built', writeEif());
  const nitroCli = ({ pcr0, pcr1, pcr2 }) =>
    `cp '${eif}' "$5"; echo '${JSON.stringify({ Measurements: { PCR0: pcr0, PCR1: pcr1, PCR2: pcr2 } }, null, 2)}'`;
  const build = (env, pcrs = PCRS) =>
    deploy(['build-eif.sh', MODEL, 'my image.eif'], env, nitroCli(pcrs));

  it('hands the image to nitro-cli, signed on request, and prints the PCRs', () => {
    const { status, stdout, argumentsOf } = build({
      SIGNING_KEY: 'key',
      SIGNING_CERTIFICATE: 'cert',
    });
    const tag = 'localhost/airlock/enclave:nitro';
    expect({ status, stdout }).toEqual({ status: 0, stdout: expect.stringContaining(PCRS.pcr0) });
    expect(argumentsOf('buildah')).toEqual(['push', tag, `docker-daemon:${tag}`]);
    expect(argumentsOf('nitro-cli')).toEqual([
      ...['build-enclave', '--docker-uri', tag, '--output-file', 'my image.eif'],
      ...['--private-key', 'key', '--signing-certificate', 'cert'],
    ]);
  });

  it("warns of nitro-cli's own kernel, and takes another only if it is whole", () => {
    expect(build({ NITRO_CLI_BLOBS: '' }).stderr).toContain('own kernel is 4.14');
    const NITRO_CLI_BLOBS = scratch.folder();
    for (const name of ['bzImage', 'bzImage.config', 'cmdline', 'nsm.ko', 'init', 'linuxkit']) {
      const { status, stderr, argumentsOf } = build({ NITRO_CLI_BLOBS });
      expect([status, argumentsOf('buildah')]).toEqual([2, undefined]);
      expect(stderr).toContain(`without ${name}\n`);
      writeFileSync(join(NITRO_CLI_BLOBS, name), '');
    }
    const told = `${nitroCli(PCRS)}; echo "$NITRO_CLI_BLOBS" >&2`;
    const whole = deploy(['build-eif.sh', MODEL, 'out.eif'], { NITRO_CLI_BLOBS }, told);
    expect(whole).toMatchObject({ status: 0, stderr: `${NITRO_CLI_BLOBS}\n` });
  });

  it('builds with Docker alone', () => {
    const { status, argumentsOf } = build({ ENGINE: 'docker' });
    expect([status, argumentsOf('buildah')]).toEqual([0, undefined]);
    expect(argumentsOf('docker')).toEqual(
      expect.arrayContaining(['nitro', 'MODEL=model/spam-classifier', 'SOURCE_DATE_EPOCH=0']),
    );
  });

  it('builds an image that awaits its model', () => {
    const built = deploy(
      ['build-eif.sh', '--await-model', 'a.eif'],
      { ENGINE: 'docker' },
      nitroCli(PCRS),
    );
    expect(built.status).toBe(0);
    expect(built.argumentsOf('docker')).toEqual(
      expect.arrayContaining(['MODEL=', 'AWAIT_MODEL=1']),
    );
  });

  it('fails where the two measurements differ', () => {
    const { status, stderr } = build({}, { ...PCRS, pcr2: PCRS.pcr1 });
    expect([status, stderr]).toEqual([2, expect.stringContaining('disagree on pcr2')]);
  });
});

it('runs an EIF without debug mode', () => {
  const eif = scratch.file('a.eif', '');
  expect(deploy(['run-eif.sh', eif], { MEMORY_MIB: '4096' }).argumentsOf('nitro-cli')).toEqual([
    ...['run-enclave', '--eif-path', eif, '--enclave-cid', '16'],
    ...['--cpu-count', '2', '--memory', '4096'],
  ]);
});

it.each([
  ['', 'confidential-space', ''],
  ['1', 'confidential-space-debug', ',tee-container-log-redirect=serial'],
])('launches a TDX VM with no public address (DEBUG=%s)', (DEBUG, family, more) => {
  const args = ['launch-confidential-space.sh', 'vm', IMAGE, 'account', '--zone=z'];
  expect(deploy(args, { DEBUG }).argumentsOf('gcloud')).toEqual(
    expect.arrayContaining([
      '--confidential-compute-type=TDX',
      `--image-family=${family}`,
      `--metadata=tee-image-reference=${IMAGE},tee-restart-policy=OnFailure${more}`,
      '--no-address',
      '--zone=z',
    ]),
  );
});

it('launches an image without a model for one hash', () => {
  const MODEL_HASH = 'cd'.repeat(32);
  const { argumentsOf } = deploy(['launch-confidential-space.sh', 'vm', IMAGE, 'a'], {
    MODEL_HASH,
  });
  expect(argumentsOf('gcloud').at(-1).split(',')).toContain(
    `tee-env-AIRLOCK_MODEL_HASH=${MODEL_HASH}`,
  );
});

it.each([
  ['is sealed', ['build-image.sh', 'nitro', join(ROOT, 'vectors/stored-sealed/echo'), 'tag']],
  ['64 hex', ['launch-confidential-space.sh', 'vm', IMAGE, 'a'], { MODEL_HASH: 'ab,tee-cmd=x' }],
  ['usage:', ['build-image.sh', 'nitro', MODEL]],
  ['no target "tdx"', ['build-image.sh', 'tdx', MODEL, 'tag']],
  ['no model at missing', ['build-image.sh', 'nitro', 'missing', 'tag']],
  ['buildah or docker', ['build-image.sh', 'nitro', MODEL, 'tag'], { ENGINE: 'other' }],
  ['set both', ['build-eif.sh', MODEL, 'out.eif'], { SIGNING_KEY: 'key' }],
  ['no file missing.eif', ['run-eif.sh', 'missing.eif']],
  ['LARGE_KIB must be', ['smoke.sh', 'url', 'trust.json'], { LARGE_KIB: '4M' }],
  ['--input needs a value', ['smoke.sh', 'url', 'trust.json', '--input']],
  ['by its digest', ['launch-confidential-space.sh', 'vm', 'airlock:latest', 'account']],
  ['by its digest', ['launch-confidential-space.sh', 'vm', `a,tee-cmd=${IMAGE}`, 'account']],
])('stops with "%s" (%#)', (reason, args, env = {}) => {
  expect(deploy(args, env)).toMatchObject({ status: 2, stderr: expect.stringContaining(reason) });
});

describe('smoke.sh', () => {
  const data = scratch.folder();
  let dev;
  beforeAll(async () => {
    dev = await startDaemon(['dev', '--port=0', `--data=${data}`]);
  });
  afterAll(() => dev.stop());
  const smoke = (url, ...options) =>
    run(join(ROOT, 'deploy/smoke.sh'), [url, join(data, 'trust.json'), ...options]);

  it('goes through every step and then refuses the simulator', async () => {
    await expect(smoke(dev.url)).rejects.toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/verified too.*the hardware is SIMULATED\.\n$/s),
    });
  });

  it('fails on a path that corrupts only large requests', async () => {
    const path = createServer((near) => {
      const far = connect(new URL(dev.url).port, '127.0.0.1');
      for (const socket of [near, far]) socket.on('error', () => {});
      near.on('data', (bytes) => {
        if (near.bytesRead > 1 << 20 && bytes.length > 32 << 10) bytes[32 << 10] ^= 1;
      });
      near.pipe(far).pipe(near);
    });
    await once(path.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => path.close());
    const url = `http://127.0.0.1:${path.address().port}`;
    await expect(smoke(url, '--text', 'hello', '--model=spam-classifier')).rejects.toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/but one of 4096 KiB more does not\.\n$/),
    });
  });
});
