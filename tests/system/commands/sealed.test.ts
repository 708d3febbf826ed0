// The commands of a model's owner and of its operator.
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, it, onTestFinished } from 'vitest';
import { airlock, airlockJson, startDaemon } from '../../support/cli.js';
import { ROOT } from '../../support/data.js';
import { PCRS } from '../../support/eif.js';
import { KEY_ARN, standInKms } from '../../support/kms.js';
import { ready, until } from '../../support/relay.js';
import { useScratch } from '../../support/scratch.js';
import { SPAM_MODEL } from '../../support/stack.js';

const scratch = useScratch();
const kms = await standInKms();
afterAll(kms.close);
const { env } = kms;
const [sealed, key] = ['sealed', 'model.key'].map((name) => join(scratch.folder(), name));
const sealing = ['model', 'seal', SPAM_MODEL, `--out=${sealed}`, `--key-out=${key}`];
const { hash } = await airlockJson([...sealing, `--kms-key=${KEY_ARN}`], { env });

async function daemon(...given) {
  const started = await startDaemon(...given);
  onTestFinished(() => started.stop());
  return started;
}
async function expectServed(url, trust) {
  await ready(url);
  const answer = await airlockJson(['infer', url, `--trust=${trust}`, '--text=hello']);
  expect(answer).toMatchObject({ status: 0 });
  expect(JSON.stringify(answer.checks)).toContain('the hardware recorded');
}

it('measures and pins a sealed model as it does the model itself', async () => {
  const register = createHash('sha384').update(Buffer.alloc(48)).update('airlock-model-v1');
  const pcr16 = register.update(hash, 'hex').digest('hex');
  const pcrs = scratch.file('pcrs.json', JSON.stringify({ Measurements: PCRS }));
  const models = [`--model=${sealed}`, `--model-hash=${'ab'.repeat(32)}`];
  const [measured, pinned, changed, alone] = await Promise.all([
    airlockJson(['measure', sealed, '--await-model']),
    airlock(['trust', 'init', `--measurements=${pcrs}`, ...models, '--await-model']),
    airlock(['measure', sealed, '--pooling=cls']),
    airlock(['measure', SPAM_MODEL, '--hash-scheme=sha256-concat', '--await-model']),
  ]);
  expect(measured.model).toEqual({ id: 'spam-classifier', hash, scheme: 'sha256-manifest', pcr16 });
  const trust = JSON.parse(pinned.stdout);
  expect(trust.models).toContain(hash);
  expect(trust.platforms.nitro.measurements).toEqual([
    { ...PCRS, pcr16: expect.not.stringContaining(pcr16) },
    { ...PCRS, pcr16 },
  ]);
  expect(pinned.stderr).toContain('ask its owner');
  expect(changed).toMatchObject({ status: 2, stderr: expect.stringContaining('--pooling=cls') });
  expect(alone).toMatchObject({ status: 2, stderr: expect.stringContaining('sha256-concat') });
});

it('seals each file, keeps the key private, and replaces nothing', async () => {
  const names = readdirSync(sealed).filter((name) => name !== 'sealed.json');
  expect(names).toContain('model.onnx.age');
  for (const name of names)
    expect(readFileSync(join(sealed, name), 'latin1')).toMatch(/^age-encryption\.org\/v1\n/);
  expect(statSync(key).mode & 0o777).toBe(0o600);
  const before = readFileSync(key, 'utf8');
  expect(before).toContain(hash);
  expect((await airlock(sealing)).stderr).toContain('exists already');
  expect(readFileSync(key, 'utf8')).toBe(before);

  const out = join(scratch.folder(), 'sealed');
  const inside = await airlock([...sealing, `--out=${out}`, `--key-out=${join(out, 'key')}`]);
  expect([inside.stderr.includes('goes to the operator'), existsSync(out)]).toEqual([true, false]);
});

it.each(['tdx', 'confidential-space'])(
  'is served by dev on %s once it is unlocked',
  async (platform) => {
    const data = scratch.folder();
    const trust = join(data, 'trust.json');
    const flags = [`--platform=${platform}`, `--model=${sealed}`, `--data=${data}`, '--port=0'];
    const { url } = await daemon(['dev', ...flags]);
    expect((await fetch(`${url}/v2/health/ready`)).status).toBe(503);
    const unlock = ['model', 'unlock', url, `--trust=${trust}`, `--key=${key}`];
    expect(await airlockJson(unlock)).toMatchObject({ status: 0, unlocked: 1, simulated: true });
    await expectServed(url, trust);
  },
);

it('takes a model from the relay, and the key from an owner who watches, at each start', async () => {
  const [simulator, data] = [scratch.folder(), scratch.folder()];
  const link = `unix:${join(scratch.folder(), 'link')}`;
  const enclave = () =>
    daemon([
      'enclave',
      '--platform=simulated-nitro',
      `--listen=${link}`,
      '--await-model',
      `--simulator-data=${simulator}`,
    ]);
  const first = await enclave();
  // Sealed by the release that brought this format.
  const stored = join(ROOT, 'vectors/stored-sealed');
  const flags = [`--enclave=${link}`, `--trust=${join(simulator, 'trust.json')}`, `--data=${data}`];
  const { url } = await daemon(['relay', ...flags, `--model=${join(stored, 'echo')}`, '--port=0']);
  const owner = ['model', 'unlock', url, `--trust=${join(data, 'trust.json')}`, '--watch'];
  const watcher = await daemon([...owner, `--key=${join(stored, 'echo.key')}`]);
  await ready(url);
  await first.stop();
  await enclave();
  await until(() => watcher.output.stderr.split('enclave_unlocked').length === 3);
  await ready(url);
});

it('gets the key from KMS, under the printed policy and no other', async () => {
  const data = scratch.folder();
  const trust = join(data, 'trust.json');
  const dev = await daemon(['dev', `--model=${sealed}`, '--kms', `--data=${data}`, '--port=0'], {
    env,
  });
  const principals = [
    '--owner=arn:aws:iam::111122223333:root',
    '--operator=arn:aws:iam::444455556666:role/relay',
  ];
  const printed = await airlock(['model', 'key-policy', sealed, `--trust=${trust}`, ...principals]);
  const policy = JSON.parse(printed.stdout);
  const conditions = policy.Statement[1].Condition.StringEqualsIgnoreCase;
  expect(Object.keys(conditions).map((name) => name.split(':')[2])).toEqual([
    'ImageSha384',
    'PCR1',
    'PCR2',
    'PCR16',
  ]);
  await until(() => dev.output.stderr.includes('AccessDeniedException'));
  expect((await fetch(`${dev.url}/v2/health/ready`)).status).toBe(503);

  Object.assign(kms, { policy, roots: JSON.parse(readFileSync(trust)).platforms.nitro.roots });
  await expectServed(dev.url, trust);

  const debug = {
    version: 1,
    models: [hash],
    platforms: { nitro: { allowDebug: true, measurements: [{ pcr0: '00'.repeat(48) }] } },
  };
  const open = `--trust=${scratch.file('trust.json', JSON.stringify(debug))}`;
  const refused = await airlock(['model', 'key-policy', sealed, open, ...principals]);
  expect([refused.status, refused.stderr.includes('not zero')]).toEqual([2, true]);
});

it.each([
  ['root', 'role/relay'],
  ['role/owner', 'root'],
])('prints no policy for an owner %s and an operator %s of one account', async (...names) => {
  const [owner, operator] = names.map((name) => `arn:aws:iam::111122223333:${name}`);
  const flags = ['--trust=unread', `--owner=${owner}`, `--operator=${operator}`];
  const { status, stderr } = await airlock(['model', 'key-policy', sealed, ...flags]);
  expect([status, stderr]).toEqual([2, expect.stringContaining('the account of the other')]);
});
