// Boots a QEMU guest that has no network and no vsock device. Its vsock is the kernel's loopback.
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join, relative } from 'node:path';
import { ROOT } from '../../support/data.js';
import { copyFile, copyProgram, run, which } from '../support/programs.js';

/** In the order that they load. */
const MODULES = ['vsock', 'vmw_vsock_virtio_transport_common', 'vsock_loopback', 'fuse', 'cuse'];
/** Only ends a guest that hangs. */
const DEADLINE_MS = 900_000;

/** Gives what the scripts in guest/ saw. */
export async function bootGuest(folder, { root: files, configs, models }) {
  const root = join(folder, 'root');
  const kernel = await addKernel(join(folder, 'kernel'), root);
  await addTools(root);
  await addRelay(join(root, 'opt/airlock'));
  cpSync(files, join(root, 'rootfs'), { recursive: true });
  cpSync(models, join(root, 'models'), { recursive: true });
  writeFileSync(join(root, 'images.json'), JSON.stringify(configs));
  // The relay runs as a user of its own, whatever the umask is here.
  await run('chmod', ['-R', 'a+rX', root]);
  const pack = 'find . | "$0" --quiet --create --format=newc --owner=0:0 >../initramfs';
  await run('sh', ['-c', pack, which('cpio')], { cwd: root });

  const qemu = [
    ...['-accel', 'tcg', '-cpu', 'max', '-smp', '2', '-m', '3072'],
    ...['-nodefaults', '-nic', 'none', '-display', 'none', '-no-reboot'],
    ...['-serial', 'file:console', '-serial', 'file:seen'],
    ...['-kernel', kernel, '-initrd', 'initramfs'],
    ...['-append', 'console=ttyS0 quiet panic=-1 airlock_test_guest'],
  ];
  await run(which('qemu-system-x86_64'), qemu, { cwd: folder, timeout: DEADLINE_MS });
  const [log, text] = ['console', 'seen'].map((name) => readFileSync(join(folder, name), 'utf8'));
  const seen = JSON.parse(text || '{"guest":{"failure":"it gave no report"}}');
  const failures = Object.values(seen).flatMap(({ failure }) => failure ?? []);
  if (failures.length > 0) throw new Error(`the guest failed: ${failures.join('\n')}\n${log}`);
  return seen;
}

/** Unpacks Debian's kernel, and does not install it. */
async function addKernel(folder, root) {
  mkdirSync(folder);
  const depends = await run('apt-cache', ['depends', 'linux-image-cloud-amd64']);
  await run('apt-get', ['download', /linux-image-\d\S+/.exec(depends)[0]], { cwd: folder });
  await run('dpkg-deb', ['--extract', readdirSync(folder)[0], '.'], { cwd: folder });
  const files = readdirSync(folder, { recursive: true }).map((name) => join(folder, name));
  for (const [index, name] of MODULES.entries()) {
    // A module that is not there is built in, or else the guest says what it lacks.
    const module = files.find((path) => basename(path).startsWith(`${name}.ko`));
    if (module) copyFile(module, join(root, 'modules', `${index}-${basename(module)}`));
  }
  return files.find((path) => basename(path).startsWith('vmlinuz'));
}

async function addTools(root) {
  copyFile(join(import.meta.dirname, 'guest/init'), join(root, 'init'));
  copyFile(which('busybox'), join(root, 'bin/busybox'));
  await copyProgram(process.execPath, root, 'usr/bin/node');
  for (const name of ['strace', 'systemctl'])
    await copyProgram(which(name), root, `usr/bin/${name}`);
  for (const name of ['systemd', 'systemd-executor']) {
    // Only later versions have the second.
    const path = `/lib/systemd/${name}`;
    if (existsSync(path)) await copyProgram(path, root, `usr${path}`);
  }
  const deploy = (name) => join(ROOT, 'deploy', name);
  copyFile(deploy('airlock-relay.service'), join(root, 'etc/systemd/system/airlock-relay.service'));
  copyFile(deploy('relay.json'), join(root, 'etc/airlock/relay.json'));
}

/** The built checkout. The relay runs no model, so the runtime is left out. */
async function addRelay(target) {
  const { packages } = JSON.parse(readFileSync(join(ROOT, 'package-lock.json'), 'utf8'));
  const unwanted = (path) => packages[path]?.dev || path.includes('onnxruntime');
  for (const name of ['package.json', 'dist', 'node_modules', 'tests/system/vm/guest']) {
    cpSync(join(ROOT, name), join(target, name), {
      recursive: true,
      filter: (path) => basename(path) !== '.bin' && !unwanted(relative(ROOT, path)),
    });
  }
}
