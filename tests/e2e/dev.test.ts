import { copyFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { airlock, airlockJson, startDaemon } from '../support/cli.js';
import { useScratch } from '../support/scratch.js';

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
