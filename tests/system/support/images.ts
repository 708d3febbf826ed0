// Builds Dockerfile.enclave with buildah, in a store of its own and with no pull.
import { cpSync, mkdirSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT } from '../../support/data.js';
import { copyLibraries, copyProgram, run, which } from './programs.js';

const BASE = 'localhost/base';
const LOCALE = '/usr/lib/locale/C.utf8';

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
  await commitBase(buildah, await layOutBase(join(folder, 'base')));
  const cache = await fillNpmCache(join(folder, 'warm'));
  const offline = ['--pull-never', `--build-arg=BASE=${BASE}`, `--volume=${cache}:/npm-cache`];
  let built = 0;

  return {
    /** Runs the deployment script of `checkout`. Gives the image's `id`, `config` and `root`. */
    async build(target, model, { checkout = ROOT, umask = '022', options = [] } = {}) {
      const tag = `localhost/image${++built}`;
      const script = [join(checkout, 'deploy/build-image.sh'), target, model, tag];
      await run('sh', ['-c', 'umask "$0"; exec "$@"', umask, ...script, ...offline, ...options], {
        env,
      });
      const { FromImageID, OCIv1 } = JSON.parse(await buildah('inspect', '--type=image', tag));
      const root = await buildah('mount', await buildah('from', '--pull-never', tag));
      return { id: FromImageID, config: OCIv1.config, root };
    },
  };
}

/** Stands in for the node image: this machine's Node, npm, shell and libraries. */
async function layOutBase(root) {
  await copyProgram(process.execPath, root, '/usr/local/bin/node');
  await copyProgram('/bin/sh', root, '/bin/sh');
  await copyProgram('/usr/bin/env', root, '/usr/bin/env');
  const runtime = 'node_modules/onnxruntime-node/bin/napi-v6/linux/x64/libonnxruntime.so.1';
  await copyLibraries(join(ROOT, runtime), root);
  await copyLibraries(join(ROOT, 'node_modules/tokenizers/tokenizers.linux-x64-gnu.node'), root);
  cpSync(LOCALE, join(root, LOCALE), { recursive: true });
  const loader = '/lib/x86_64-linux-gnu/ld-linux-x86-64.so.2';
  cpSync(loader, join(root, loader), { dereference: true });
  cpSync(dirname(dirname(realpathSync(which('npm')))), join(root, 'npm'), { recursive: true });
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
  return npmSetting('cache');
}

const npmSetting = async (name) => (await run('npm', ['config', 'get', name])).trim();
