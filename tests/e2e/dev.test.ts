import { createHash } from 'node:crypto';
import { copyFileSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { airlock, airlockJson, startDaemon } from '../support/cli.js';
import { useScratch } from '../support/scratch.js';
import { SPAM_MODEL } from '../support/stack.js';

const scratch = useScratch();

it('keeps its log, its keys and its trust file across a kill and a restart', async () => {
  const data = scratch.folder();
  const trust = join(scratch.folder(), 'trust.json');
  const indices = [];
  for (const signal of ['SIGKILL', 'SIGTERM']) {
    const dev = await startDaemon(['dev', '--port=0', `--data=${data}`]);
    onTestFinished(() => dev.stop('SIGKILL'));
    if (indices.length === 0) copyFileSync(join(data, 'trust.json'), trust);
    const report = await airlockJson(['infer', dev.url, '--trust', trust, '--text', 'hello']);
    expect(report).toMatchObject({ status: 0, ok: true });
    indices.push(
      Number(/entry (\d+)/.exec(report.checks.find(({ id }) => id === 'log').detail)[1]),
    );
    await dev.stop(signal);
  }
  expect(indices[1]).toBeGreaterThan(indices[0] + 2);
  for (const name of ['admin.token', 'log.key', 'acta.key']) {
    expect(statSync(join(data, name)).mode & 0o777).toBe(0o600);
  }
});

it('hashes by the scheme that it is given, and outlives SIGHUP with no policy', async () => {
  const [data, bundle] = [scratch.folder(), join(scratch.folder(), 'bundle.json')];
  const model = [`--model=${SPAM_MODEL}`, '--hash-scheme=sha256-concat'];
  const dev = await startDaemon(['dev', '--port=0', `--data=${data}`, ...model]);
  onTestFinished(() => dev.stop('SIGKILL'));
  dev.child.kill('SIGHUP');
  const flags = ['--trust', join(data, 'trust.json'), '--text=hello', '--bundle', bundle];
  expect(await airlockJson(['infer', dev.url, ...flags])).toMatchObject({ status: 0, ok: true });
  const hash = createHash('sha256');
  for (const name of ['config.json', 'model.onnx', 'tokenizer.json'])
    hash.update(readFileSync(join(SPAM_MODEL, name)));
  const { stdout } = await airlock(['inspect', bundle]);
  expect(stdout).toContain('sha256-concat');
  expect(stdout).toContain(hash.digest('hex'));
  expect((await dev.stop()).status).toBe(0);
});

it('names a model that it cannot load, with no stack trace', async () => {
  const model = scratch.file('broken.onnx', 'not a model');
  const { status, stderr } = await airlock([
    'dev',
    '--port=0',
    `--data=${scratch.folder()}`,
    `--model=${model}`,
  ]);
  expect(status).toBe(2);
  expect(stderr).toMatch(/^airlock: cannot load the model.*\[MODEL_INVALID\]\n$/);
});
