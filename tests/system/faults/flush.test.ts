// The order of the relay's own system calls, as strace sees them.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { startDaemon } from '../../support/cli.js';
import { post, until } from '../../support/relay.js';
import { useScratch } from '../../support/scratch.js';

const scratch = useScratch();

const STEPS = {
  receipt: /p?write\w*\(\d+<[^>]*journal>.*spec\.cyntrisec\.com/,
  flushed: /f(?:data)?sync(?:\(\d+<[^>]*journal>| resumed>)\) += 0/,
  answer: /HTTP\/1\.1 200 OK/,
};

it('writes the receipt, flushes the file, and only then answers', async () => {
  const trace = join(scratch.folder(), 'trace');
  const dev = await startDaemon(['dev', '--port=0', `--data=${scratch.folder()}`]);
  const calls = 'trace=write,writev,pwrite64,pwritev,fsync,fdatasync';
  const strace = spawn('strace', [
    '-f',
    '-y',
    '-s65536',
    '-e',
    calls,
    '-o',
    trace,
    '-p',
    dev.child.pid,
  ]);
  let attached = '';
  strace.stderr.on('data', (text) => {
    attached += text;
  });
  try {
    await until(() => attached.includes('attached'));
    for (let count = 0; count < 5; count++) expect((await post(dev.url)).status).toBe(200);
  } finally {
    await Promise.all([dev.stop(), once(strace, 'close')]);
  }
  const steps = readFileSync(trace, 'latin1')
    .split('\n')
    .flatMap((line) => Object.keys(STEPS).filter((name) => STEPS[name].test(line)));
  const beforeEach = steps.join(' ').split(' answer').slice(0, -1);
  expect(beforeEach).toEqual(Array(5).fill(expect.stringMatching(/receipt( flushed)+$/)));
});
