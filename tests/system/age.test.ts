// Sealed files, as judged by age's own program.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { airlockJson, startDaemon } from '../support/cli.js';
import { ready } from '../support/relay.js';
import { useScratch } from '../support/scratch.js';
import { SPAM_MODEL } from '../support/stack.js';
import { run, which } from './support/programs.js';

const scratch = useScratch();
const [sealed, key] = ['sealed', 'model.key'].map((name) => join(scratch.folder(), name));
await airlockJson(['model', 'seal', SPAM_MODEL, `--out=${sealed}`, `--key-out=${key}`]);
const { files } = JSON.parse(readFileSync(join(sealed, 'sealed.json'), 'utf8'));
const age = (...args) => run(which('age'), args);

it('has age open each file that `model seal` wrote', async () => {
  expect(files).toContain('model.onnx');
  for (const name of files) {
    const opened = join(scratch.folder(), name);
    await age('--decrypt', '--identity', key, '--output', opened, join(sealed, `${name}.age`));
    expect(readFileSync(opened).equals(readFileSync(join(SPAM_MODEL, name)))).toBe(true);
  }
});

it('has an enclave open files that age wrote, to a key of its making and to a second one', async () => {
  const [folder, data] = [scratch.folder(), scratch.folder()];
  const keys = ['other', 'own'].map((name) => join(scratch.folder(), name));
  for (const path of keys) await run(which('age-keygen'), ['-o', path]);
  const recipients = keys.flatMap((path) => ['--identity', path]);
  for (const name of files)
    await age(
      '--encrypt',
      ...recipients,
      '-o',
      join(folder, `${name}.age`),
      join(SPAM_MODEL, name),
    );
  writeFileSync(join(folder, 'sealed.json'), readFileSync(join(sealed, 'sealed.json')));

  const dev = await startDaemon(['dev', '--port=0', `--data=${data}`, `--model=${folder}`]);
  onTestFinished(() => dev.stop());
  const client = [dev.url, `--trust=${join(data, 'trust.json')}`];
  const unlocked = await airlockJson(['model', 'unlock', ...client, `--key=${keys[1]}`]);
  expect(unlocked).toMatchObject({ status: 0, unlocked: 1 });
  await ready(dev.url);
  expect(await airlockJson(['infer', ...client, '--text=hello'])).toMatchObject({ status: 0 });
});
