// Builds Dockerfile.enclave with buildah, in a store of its own and with no pull.
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { ROOT } from '../../support/data.js';
import { installConda } from './conda.js';
import { copyFile, copyLibraries, copyProgram, run, which } from './programs.js';

const BASE = 'localhost/base';
const LOCALE = '/usr/lib/locale/C.utf8';
const LIBRARIES = '/lib/x86_64-linux-gnu';

/** The one in the Dockerfile's default base. */
export const NODE_VERSION = /^ARG BASE=node:([\d.]+)-/m.exec(
  readFileSync(join(ROOT, 'Dockerfile.enclave'), 'utf8'),
)[1];

export async function openBuilder(folder) {
  const [graphroot, runroot] = ['graph', 'run'].map((name) => JSON.stringify(join(folder, name)));
  const storage = join(folder, 'storage.conf');
  writeFileSync(
    storage,
    `[storage]\ndriver = "vfs"\ngraphroot = ${graphroot}\nrunroot = ${runroot}\n`,
  );
  const env = {
    ...process.env,
    ENGINE: 'buildah',
    BUILDAH_ISOLATION: 'chroot',
    CONTAINERS_STORAGE_CONF: storage,
  };
  const buildah = async (...args) => (await run(which('buildah'), args, { env })).trim();
  const node = await installConda(folder, `nodejs=${NODE_VERSION}`);
  await commitBase(buildah, await layOutBase(join(folder, 'base'), node));
  const cache = await npmSetting('cache');
  mkdirSync(cache, { recursive: true });
  const offline = ['--pull-never', `--build-arg=BASE=${BASE}`, `--volume=${cache}:/npm-cache`];
  let built = 0;

  /** Runs the deployment script of `checkout`. Gives the image's `id`, `config` and `root`. */
  async function build(target, model, { checkout = ROOT, umask = '022', options = [] } = {}) {
    const tag = `localhost/image${++built}`;
    const script = [join(checkout, 'deploy/build-image.sh'), target, model, tag];
    const args = ['-c', 'umask "$0"; exec "$@"', umask, ...script, ...offline, ...options];
    await run('sh', args, { env }).catch(async (error) => {
      if (!error.message.includes('ENOTCACHED')) throw error;
      await fillNpmCache(join(folder, 'warm'));
      await run('sh', args, { env });
    });
    const { FromImageID, OCIv1 } = JSON.parse(await buildah('inspect', '--type=image', tag));
    const root = await buildah('mount', await buildah('from', '--pull-never', tag));
    return { id: FromImageID, config: OCIv1.config, root };
  }

  /** Both targets, by name. The stage that they share takes nearly all the time, so it runs once. */
  async function buildBoth(first, model, how = {}) {
    const second = first === 'nitro' ? 'confidential-space' : 'nitro';
    const image = await build(first, model, how);
    const stage = join(folder, `stage${built}`);
    mkdirSync(stage);
    await run('cp', ['--archive', '--link', image.root, join(stage, 'image')]);
    const options = [`--build-context=build=${stage}`];
    return { [first]: image, [second]: await build(second, model, { ...how, options }) };
  }

  return { build, buildBoth };
}

/** Stands in for the node image: the Node and npm under `prefix`, and this machine's shell and glibc. */
async function layOutBase(root, prefix) {
  await copyProgram('/bin/sh', root, '/bin/sh');
  await copyProgram('/usr/bin/env', root, '/usr/bin/env');
  const runtime = 'node_modules/onnxruntime-node/bin/napi-v6/linux/x64/libonnxruntime.so.1';
  await copyLibraries(join(ROOT, runtime), root);
  await copyLibraries(join(ROOT, 'node_modules/tokenizers/tokenizers.linux-x64-gnu.node'), root);
  // Last, since conda-forge's Node links to libraries of its own, some newer than Debian's.
  const node = join(prefix, 'bin/node');
  copyFile(node, join(root, 'usr/local/bin/node'));
  for (const [, path] of (await run('ldd', [node])).matchAll(/=> (.+) \(0x/g))
    copyFile(path, join(root, LIBRARIES, basename(path)));
  cpSync(LOCALE, join(root, LOCALE), { recursive: true });
  const loader = join(LIBRARIES, 'ld-linux-x86-64.so.2');
  cpSync(loader, join(root, loader), { dereference: true });
  cpSync(join(prefix, 'lib/node_modules/npm'), join(root, 'npm'), { recursive: true });
  symlinkSync('/npm/bin/npm-cli.js', join(root, 'usr/local/bin/npm'));
  mkdirSync(join(root, 'tmp'));
  return root;
}

async function commitBase(buildah, root) {
  const container = await buildah('from', 'scratch');
  await buildah('copy', container, root, '/');
  const settings = [
    'PATH=/usr/local/bin:/usr/bin:/bin',
    'npm_config_offline=true',
    'npm_config_cache=/npm-cache',
    // The cache is keyed by address.
    `npm_config_registry=${await npmSetting('registry')}`,
  ];
  await buildah('config', ...settings.map((setting) => `--env=${setting}`), container);
  await buildah('commit', '--rm', container, BASE);
}

/** Installs the locked packages once, so that the build's `npm ci` needs no network. */
async function fillNpmCache(folder) {
  for (const name of ['package.json', 'package-lock.json', '.npmrc'])
    cpSync(join(ROOT, name), join(folder, name));
  const flags = ['--ignore-scripts', '--include=dev', '--no-audit', '--no-fund'];
  await run('npm', ['ci', '--prefer-offline', ...flags], { cwd: folder });
}

const npmSetting = async (name) => (await run('npm', ['config', 'get', name])).trim();
