import { createHash } from 'node:crypto';
import { cpSync, lstatSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { readModel } from '../../../enclave/model/files.js';
import { ROOT } from '../../support/data.js';
import { useScratch } from '../../support/scratch.js';
import { openBuilder } from '../support/images.js';
import { run } from '../support/programs.js';

const scratch = useScratch();
const MODEL = join(ROOT, 'models/spam-classifier');
const TARGETS = ['nitro', 'confidential-space'];
let images;
let builder;

const filesIn = (root) =>
  readdirSync(root, { recursive: true })
    .filter((name) => !lstatSync(join(root, name)).isDirectory())
    .sort();
const hashOf = (path) => createHash('sha256').update(readFileSync(path)).digest('hex');
const contentsOf = (root) => filesIn(root).map((name) => [name, hashOf(join(root, name))]);
const settingsOf = (root) => JSON.parse(readFileSync(join(root, 'app/settings.json'), 'utf8'));

beforeAll(async () => {
  builder = await openBuilder(scratch.folder());
  images = await builder.buildBoth('nitro', MODEL);
});

it('builds the same images from another folder, time and umask', async () => {
  const checkout = join(scratch.folder(), 'another checkout');
  const filter = (path) => !/\/(?:node_modules|dist|\.git)$/.test(path);
  cpSync(ROOT, checkout, { recursive: true, filter });
  const model = join(checkout, 'models/spam-classifier');
  writeFileSync(join(model, 'notes.txt'), 'The hash does not cover this.');
  await run('chmod', ['-R', 'go-rwx', checkout]);
  // The other target first, so that each has been built from the start.
  const again = await builder.buildBoth('confidential-space', model, { checkout, umask: '077' });
  for (const target of TARGETS) {
    expect(contentsOf(again[target].root)).toEqual(contentsOf(images[target].root));
    expect(again[target].id).toBe(images[target].id);
  }
});

it("holds only Node, its libraries, the enclave's code and the model", () => {
  const allowed = [
    /^usr\/local\/bin\/node$/,
    /^lib(?:64|\/x86_64-linux-gnu)\/[\w+-]+\.so\.\d+$/,
    /^usr\/lib\/locale\/C\.utf8\/(?:LC_MESSAGES\/SYS_)?LC_[A-Z]+$/,
    /^app\/(?:package|settings)\.json$/,
    /^app\/dist\/(?:enclave|link|protocol)\/.*\.js$/,
    /^app\/node_modules\/.*(?:\.[cm]?js|\.node|\.so\.1|\/package\.json|\/(?:licen[cs]e|notice)[^/]*)$/i,
    /^model\/spam-classifier\/(?:config\.json|model\.onnx|tokenizer\.json)$/,
  ];
  const files = filesIn(images.nitro.root);
  expect(files.filter((name) => !allowed.some((pattern) => pattern.test(name)))).toEqual([]);
  const unwanted =
    /node_modules\/(?:npm|lmdb|pg|commander|typescript|esbuild)\/|darwin|win32|arm64/;
  expect(files.filter((name) => unwanted.test(name))).toEqual([]);
  expect(contentsOf(images['confidential-space'].root)).toEqual(contentsOf(images.nitro.root));
});

it('holds each file of code as the compiler or its package gave it', () => {
  const app = join(images.nitro.root, 'app');
  // Packing this checkout edits the package.json of a dependency.
  const code = filesIn(app).filter((name) => !name.endsWith('.json'));
  expect(code).toContain('dist/enclave/main.js');
  expect(code.filter((name) => hashOf(join(app, name)) !== hashOf(join(ROOT, name)))).toEqual([]);
});

it('starts as nitro-cli needs: by an absolute CMD alone, with an ENV', () => {
  const { Cmd, Entrypoint, Env } = images.nitro.config;
  expect(Entrypoint).toBeUndefined();
  expect(Cmd.join(' ')).toBe(
    '/usr/local/bin/node /app/dist/enclave/main.js nitro vsock://any:5000 /app/settings.json',
  );
  expect(Env).toContain('ORT_DISABLE_TELEMETRY=1');
});

it("lets Confidential Space's operator change nothing", () => {
  const { Labels, ExposedPorts } = images['confidential-space'].config;
  expect(ExposedPorts).toEqual({ '5000/tcp': {} });
  expect(Labels).toEqual({
    'tee.launch_policy.allow_capabilities': 'false',
    'tee.launch_policy.allow_cgroups': 'false',
    'tee.launch_policy.allow_cmd_override': 'false',
    'tee.launch_policy.allow_env_override': '',
    'tee.launch_policy.allow_mount_destinations': '',
    'tee.launch_policy.hardened_monitoring': 'none',
    'tee.launch_policy.log_redirect': 'debugonly',
  });
});

it("takes a user's model through a link, under its own name, with its settings", async () => {
  const model = join(scratch.folder(), 'my model.onnx');
  symlinkSync(join(MODEL, 'model.onnx'), model);
  const options = ['ISSUER=Example "Inc"', 'MODEL_VERSION=2', 'WORKERS=3', 'MAX_NESTING=8'].map(
    (a) => `--build-arg=${a}`,
  );
  const { root, id } = await builder.build('nitro', model, { options });
  expect(id).not.toBe(images.nitro.id);
  const settings = settingsOf(root);
  expect(settings).toEqual({
    model: '/model/my model.onnx',
    issuer: 'Example "Inc"',
    modelVersion: '2',
    workers: 3,
    maxNesting: 8,
  });
  expect(await readModel(join(root, settings.model))).toMatchObject({
    id: 'my model',
    hash: (await readModel(model)).hash,
  });
});

it('does not build with a model that cannot run', async () => {
  await expect(builder.build('nitro', scratch.file('broken.onnx', 'not a model'))).rejects.toThrow(
    /image: cannot load the model/,
  );
});

it.each([
  ['set MODEL, or', []],
  ['needs an empty MODEL', ['--await-model=1', `--model=${MODEL}`]],
  ['takes only 1', ['--await-model=0']],
  ['has none', ['--await-model=1', '--model-version=2']],
  ['has none', ['--await-model=1', '--hash-scheme=sha256-single']],
])('stops its last step with "%s" (%#)', async (reason, args) => {
  const step = [join(ROOT, 'dist/scripts/image/main.js'), `--out=${join(scratch.folder(), 'out')}`];
  await expect(run(process.execPath, [...step, ...args])).rejects.toThrow(reason);
});

it('prints its figures', async () => {
  const { root } = images.nitro;
  const figures = await run(process.execPath, [join(ROOT, 'dist/scripts/image/figures.js'), root]);
  expect(figures).toContain(`| Total | ${filesIn(root).length} |`);
  expect(figures).toMatch(/^\| `onnxruntime-node` \| \d/m);
});
