// Traces large messages over vsock, under the image's Node and under the relay's.
import { copyFileSync, readFileSync } from 'node:fs';
import { IMAGES, start } from './processes.mjs';

async function trace(name, ...command) {
  const log = `/tmp/writes-${name}`;
  const calls = '--trace=write,writev,sendto,sendmsg';
  const strace = ['-qq', '--string-limit=0', '--signal=none', calls, `--output=${log}`];
  const { status, stdout } = await start('/usr/bin/strace', [...strace, ...command]).ended;
  if (status !== 0) throw new Error(`the exchange under the ${name}'s Node failed`);
  return { ...JSON.parse(stdout), trace: readFileSync(log, 'utf8') };
}

export async function observe() {
  const script = '/tmp/exchange.mjs';
  copyFileSync(new URL('exchange.mjs', import.meta.url), `/rootfs${script}`);
  const [image, relay] = await Promise.all([
    trace('image', '/bin/chroot', '/rootfs', IMAGES.nitro.Cmd[0], script, '/app'),
    trace('relay', process.execPath, `/rootfs${script}`, '/opt/airlock'),
  ]);
  return { image, relay };
}
