// The arm64 files, assembled by the Dockerfile's own last step and run under QEMU's user mode.
import { cpSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { assemble } from '../../../dist/scripts/image/assemble.js';
import { ROOT } from '../../support/data.js';
import { writeFiles } from '../../support/models.js';
import { useScratch } from '../../support/scratch.js';
import { debianArm64 } from '../support/debian.js';
import { run, which } from '../support/programs.js';

const scratch = useScratch();

/** Loads the runtime and each of the three addons, and makes it work. */
const PROBE = `
const { readModel } = await import('./dist/enclave/model/files.js');
const { loadModel } = await import('./dist/enclave/model/load.js');
const { openNsm } = await import('./dist/enclave/platform/nsm-device.js');
const { ed25519Signer } = await import('./dist/protocol/crypto/index.js');
const { inferPath } = await import('./dist/protocol/http.js');
const model = await loadModel((await readModel('../model/spam-classifier')).contents);
const input = { name: 'text', datatype: 'BYTES', shape: [1], data: ['Win FREE money, click here now!'] };
const body = Buffer.from(JSON.stringify({ inputs: [input] }));
const head = { path: inferPath('m'), name: 'm', version: '1', salt: '' };
const { response } = await model.run({ ...head, body });
console.log(JSON.stringify({
  arch: process.arch,
  label: JSON.parse(Buffer.from(response)).outputs[0].data[0],
  signature: ed25519Signer(new Uint8Array(32)).sign(body).length,
  ioctl: await openNsm('/dev/null').catch(({ message }) => message),
}));`;

const CPUS = 'sys/devices/system/cpu';
/**
 * One Neoverse N1 core, as in Graviton2. QEMU would show the files of this x86 machine, on some of
 * which onnxruntime's processor detection crashes (pytorch/cpuinfo, pull request 418).
 */
const PROCESSOR = {
  'proc/cpuinfo': [
    'processor : 0',
    'CPU implementer : 0x41',
    'CPU architecture : 8',
    'CPU variant : 0x3',
    'CPU part : 0xd0c',
    'CPU revision : 1\n',
  ].join('\n'),
  [`${CPUS}/possible`]: '0\n',
  [`${CPUS}/present`]: '0\n',
  [`${CPUS}/cpu0/topology/cluster_cpus_list`]: '0\n',
  [`${CPUS}/cpu0/cache/index2/size`]: '1024K\n',
  [`${CPUS}/cpu0/cache/index2/shared_cpu_list`]: '0\n',
};

async function arm64Sources() {
  const project = scratch.folder();
  for (const name of ['package.json', 'package-lock.json', '.npmrc', 'dist'])
    cpSync(join(ROOT, name), join(project, name), { recursive: true });
  const flags = ['--omit=dev', '--cpu=arm64', '--ignore-scripts', '--no-audit', '--no-fund'];
  await run('npm', ['ci', '--prefer-offline', ...flags], { cwd: project });

  // Debian 12's Node is too old.
  const base = await debianArm64(scratch.folder(), 'trixie', 'nodejs');
  return { project, base, node: join(base, 'usr/bin/node') };
}

it('assembles arm64 files that classify, sign and call the kernel', async () => {
  const root = join(scratch.folder(), 'root');
  const sources = await arm64Sources();
  await assemble(root, sources, { model: join(ROOT, 'models/spam-classifier') });
  expect(readdirSync(root, { recursive: true }).filter((name) => /x64|x86/.test(name))).toEqual([]);

  // Unlike the base image's Node, Debian's keeps some of its built-in modules in files.
  const builtIns = 'usr/share/nodejs';
  cpSync(join(sources.base, builtIns), join(root, builtIns), { recursive: true });
  writeFiles(root, PROCESSOR);
  const node = [join(root, 'usr/local/bin/node'), '--input-type=module', '--eval', PROBE];
  const output = await run(which('qemu-aarch64'), ['-cpu', 'neoverse-n1', '-L', root, ...node], {
    cwd: join(root, 'app'),
  });
  expect(JSON.parse(output)).toEqual({
    arch: 'arm64',
    label: 'spam',
    signature: 64,
    ioctl: expect.stringMatching(/ioctl E(?:NOTTY|NOSYS)$/),
  });
});
