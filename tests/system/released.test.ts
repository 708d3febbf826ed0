// The first release and this one, each as the reader of the other's relay.
import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { airlock, airlockJson, MAIN, startDaemon } from '../support/cli.js';
import { ROOT } from '../support/data.js';
import { forwarder } from '../support/forwarder.js';
import { post, ready, until } from '../support/relay.js';
import { useScratch } from '../support/scratch.js';
import { policyText, testWitness } from '../support/witness.js';
import { freePort } from './support/nginx.js';
import { run } from './support/programs.js';
import { buildRelease, history } from './support/released.js';

const scratch = useScratch();
const tree = await buildRelease(scratch.folder());
const RELEASED = { root: tree, main: join(tree, 'dist/cli/main.js') };
const PRESENT = { root: ROOT, main: MAIN };
const witnesses = await Promise.all([testWitness('one'), testWitness('two')]);
const WITNESSED = [`--witnesses=${scratch.file('witnesses', policyText(witnesses))}`];
const POLICY = scratch.file(
  'policy.cedar',
  'permit (principal, action, resource) when { context.encrypted };',
);
afterAll(() => Promise.all(witnesses.map((witness) => witness.close())));

/** It runs in the reader's own tree, where the package's name is that tree. */
const PROGRAM = `
import { readFileSync } from 'node:fs';
import { auditLog, createClient, createLogFollower, parseTrust, serializeBundle, verifyBundle } from 'airlock-tee';
const [url, file] = process.argv.slice(1);
const trust = parseTrust(readFileSync(file, 'utf8'));
const client = createClient({ url, trust, log: createLogFollower({ url, trust }) });
const answers = await Promise.all(Array.from({ length: 8 }, () => client.classify('Claim your free prize')));
const reports = await Promise.all(answers.map(({ bundle }) => verifyBundle(serializeBundle(bundle), trust)));
reports.push(await auditLog(url, trust, { allowOpen: [] }));
console.log(JSON.stringify([await client.models(), answers[0].label, ...new Set(reports.map(({ code }) => code))]));
`;

describe.each([
  ['the released reader, and this relay with nothing new turned on', RELEASED, PRESENT, []],
  [
    'the released reader, and this relay with a policy and witnesses',
    RELEASED,
    PRESENT,
    [...WITNESSED, `--policy=${POLICY}`],
  ],
  ['this reader, and the released relay', PRESENT, RELEASED, []],
])('%s', (_, reader, operator, more) => {
  const [data, own] = [scratch.folder(), scratch.folder()];
  const [trust, bundle, state] = [
    join(data, 'trust.json'),
    join(own, 'bundle.json'),
    join(own, 'monitor.json'),
  ];
  const check = (...args) => airlockJson([...args, `--trust=${trust}`], { main: reader.main });
  const passes = async (...args) =>
    expect(await check(...args), args[0]).toMatchObject({ status: 0, ok: true });
  const start = ({ main }) => startDaemon(['dev', '--port=0', `--data=${data}`, ...more], { main });
  let relay;
  beforeAll(async () => {
    relay = await start(operator);
  });
  afterAll(() => relay.stop());

  it('infers, and both releases verify the bundle', async () => {
    await passes('monitor', relay.url, `--state=${state}`);
    await passes(
      'infer',
      relay.url,
      '--text=hello',
      `--bundle=${bundle}`,
      `--state=${join(own, 'client.json')}`,
    );
    for (const { main } of [RELEASED, PRESENT])
      expect(await airlockJson(['verify', bundle, `--trust=${trust}`], { main })).toMatchObject({
        status: 0,
      });
  });

  it('runs a program that uses the library', async () => {
    const args = ['--input-type=module', '-e', PROGRAM, relay.url, trust];
    const output = await run(process.execPath, args, { cwd: reader.root });
    expect(JSON.parse(output)).toEqual([['spam-classifier'], 'spam', null]);
  });

  it('serves through the proxy', async () => {
    const proxy = await startDaemon(['proxy', relay.url, `--trust=${trust}`, '--port=0'], {
      main: reader.main,
    });
    try {
      for (const response of [await post(proxy.url), await post(proxy.url)])
        expect([response.status, response.headers.get('Airlock-Verified')]).toEqual([
          200,
          'SIMULATED',
        ]);
      expect((await fetch(`${proxy.url}/v2`)).status).toBe(200);
    } finally {
      await proxy.stop();
    }
  });

  it('monitors, audits strictly, renews a bundle and audits an export', async () => {
    if (more.length > 0) {
      expect((await post(relay.url)).status).toBe(403);
      const note = async () => (await fetch(`${relay.url}/tlog/checkpoint`)).text();
      await until(async () => /— one\.test .*— two\.test /s.test(await note()));
    }
    await passes('monitor', relay.url, `--state=${state}`);
    await passes('audit', relay.url, '--strict', '--threads=1', `--state=${state}`);
    const out = join(own, 'archive');
    for (const args of [
      ['forward', relay.url, bundle, `--out=${join(own, 'renewed.json')}`],
      ['export', relay.url, `--out=${out}`],
    ]) {
      const ended = await airlock(['log', ...args, `--trust=${trust}`], { main: reader.main });
      expect(ended, args[0]).toMatchObject({ status: 0 });
    }
    await passes('audit', out, '--threads=1');
  });

  if (operator !== RELEASED) return;

  it('is not shown an earlier log by a strict audit', async () => {
    const front = await forwarder(relay.url);
    const { freshness } = await check('audit', front.url, '--strict', '--threads=1');
    const empty = await (await fetch(`${relay.url}/log/consistency?from=0&to=0`)).arrayBuffer();
    const receipt = Buffer.from(empty).toString('base64');
    front.edit = () => ({ body: JSON.stringify({ receipt, tallies: [] }) });
    const { code } = await check('audit', front.url, '--strict', '--threads=1');
    front.close();
    expect([freshness.basis, code]).toEqual(['tally', 'CHECKPOINT_STALE']);
  });

  it("goes on once the relay is upgraded, as the released monitor does with this one's state", async () => {
    await relay.stop();
    relay = await start(PRESENT);
    const copy = join(own, 'copy.json');
    copyFileSync(state, copy);
    await passes('monitor', relay.url, `--state=${state}`);
    await passes('infer', relay.url, '--text=hello', `--state=${join(own, 'client.json')}`);
    const audit = await check('audit', relay.url, '--strict', '--threads=1', `--state=${state}`);
    expect(audit).toMatchObject({ status: 0, freshness: { basis: 'challenge' } });
    const args = ['monitor', relay.url, `--trust=${trust}`, `--state=${copy}`];
    expect(await airlockJson(args, { main: RELEASED.main })).toMatchObject({ status: 0 });
  });
});

it('shares lists of releases with the released tools, on TDX and with versions that expire', async () => {
  const cwd = scratch.folder();
  const settings = { reasonableMonitoringWindow: 500, maximumLifetime: 10_000 };
  writeFileSync(join(cwd, 'directory.json'), JSON.stringify(settings));
  const relay = await startDaemon(['dev', '--port=0', '--platform=tdx', `--data=${cwd}`]);
  onTestFinished(() => relay.stop());
  const words = (line) => line.replace('URL', relay.url).split(' ');
  const as = ({ main }, line) => airlockJson(words(`${line} --trust=follow.json`), { cwd, main });
  const { stdout } = await airlock(words('keys keygen release.key'), { cwd });
  writeFileSync(join(cwd, 'release.pub'), stdout);
  const init =
    '--release-key=release.pub --platforms-from=simulator/trust.json --relay-keys=trust.json';
  await airlock(words(`trust init ${init} --out=follow.json`), { cwd });
  const signing = '--key=release.key --token-file=admin.token';
  const release = (name) => `keys release URL ${name} --from=simulator/trust.json ${signing}`;
  const infer = (reader) => as(reader, 'infer URL --text=hello');

  expect(await as(RELEASED, release('1.0'))).toMatchObject({ status: 0, version: 0 });
  expect(await as(PRESENT, release('2.0'))).toMatchObject({ status: 0, version: 1 });
  expect(await infer(RELEASED)).toMatchObject({ status: 0 });
  // The released signer copies the chain as it stands, one version short.
  const revoke = (name) => `keys revoke URL --release=${name} ${signing}`;
  expect(await as(RELEASED, revoke('1.0'))).toMatchObject({ status: 0, version: 2 });
  expect(await infer(PRESENT)).toMatchObject({ status: 0 });

  await sleep(settings.maximumLifetime);
  expect(await as(PRESENT, revoke('2.0'))).toMatchObject({ status: 0, version: 3 });
  for (const reader of [RELEASED, PRESENT]) {
    expect(await infer(reader)).toMatchObject({ status: 1, code: 'RELEASE_REVOKED' });
    const old = await as(reader, 'keys get URL airlock/releases --at-version=0 --state=state.json');
    expect(old).toMatchObject({ status: 1, code: 'KT_VERSION_EXPIRED' });
  }
});

it('keeps the released programs working through a rotation of the log key', async () => {
  const [cwd, simulator, port] = [scratch.folder(), scratch.folder(), await freePort()];
  const enclave = await startDaemon([
    'enclave',
    '--platform=simulated-nitro',
    `--listen=unix:${join(simulator, 'link')}`,
    `--simulator-data=${simulator}`,
  ]);
  onTestFinished(() => enclave.stop('SIGKILL'));
  const settings = {
    enclave: [enclave.url],
    trust: join(simulator, 'trust.json'),
    data: 'data',
    port,
  };
  writeFileSync(join(cwd, 'relay.json'), JSON.stringify(settings));
  const url = `http://127.0.0.1:${port}`;
  async function start() {
    const relay = await startDaemon(['relay', '--config=relay.json'], { cwd });
    onTestFinished(() => relay.stop('SIGKILL'));
    await ready(url);
    return relay;
  }
  const words = (line) => line.replace('URL', url).split(' ');
  async function passes({ main }, line) {
    const { status, stderr } = await airlock(words(line), { cwd, main });
    expect(status, `${line}: ${stderr}`).toBe(0);
  }
  const read = (line) => passes(RELEASED, `${line} --trust=data/trust.json`);

  const relay = await start();
  await passes(PRESENT, 'log rotate --config=relay.json');
  const proxy = await startDaemon(words('proxy URL --trust=data/trust.json --port=0'), {
    cwd,
    main: RELEASED.main,
  });
  onTestFinished(() => proxy.stop());
  expect((await post(proxy.url)).status).toBe(200);
  await read('infer URL --text=hello --bundle=old.json');
  await read('monitor URL --state=monitor.json');

  await passes(PRESENT, 'log rotate --config=relay.json --activate');
  await relay.stop('SIGKILL');
  await start();
  expect((await post(proxy.url)).status).toBe(200);
  await read('log forward URL old.json --out=renewed.json');
  await read('verify old.json');
  await read('verify renewed.json');
  await read('audit URL --strict --threads=1 --state=monitor.json');
  await read('monitor URL --state=monitor.json');
  await passes(PRESENT, 'log backup --config=relay.json --out=backup');
  await read('audit backup --threads=1');
});

it("upgrades from the released enclave, and fails no call of the released client's", async () => {
  const [cwd, simulator] = [scratch.folder(), scratch.folder()];
  async function enclaveOf({ main }, name) {
    const flags = [`--listen=unix:${join(simulator, name)}`, `--simulator-data=${simulator}`];
    const model = `--model=${join(ROOT, 'models/spam-classifier')}`;
    const enclave = await startDaemon(['enclave', '--platform=simulated-nitro', model, ...flags], {
      main,
    });
    onTestFinished(() => enclave.stop('SIGKILL'));
    return enclave;
  }
  const configure = (...enclaves) => {
    const [enclave, trust] = [enclaves.map(({ url }) => url), join(simulator, 'trust.json')];
    writeFileSync(join(cwd, 'relay.json'), JSON.stringify({ enclave, trust, data: '.', port: 0 }));
  };
  const old = await enclaveOf(RELEASED, 'old');
  configure(old);
  const relay = await startDaemon(['relay', '--config=relay.json'], { cwd });
  onTestFinished(() => relay.stop('SIGKILL'));
  copyFileSync(join(cwd, 'trust.json'), join(cwd, 'old.json'));
  configure(old, await enclaveOf(PRESENT, 'new'));
  relay.child.kill('SIGHUP');
  await until(() => relay.output.stderr.split('evidence_logged').length > 2);

  const read = (...args) => airlockJson(args, { cwd, main: RELEASED.main });
  const infer = (trust) => read('infer', relay.url, `--trust=${trust}`, '--text=hello');
  for (let count = 0; count < 3; count++)
    expect(await infer('old.json')).toMatchObject({ status: 0 });
  const retire = ['fleet', 'retire', relay.url, '--token-file=admin.token', `--enclave=${old.url}`];
  expect((await airlock(retire, { cwd })).stdout).toContain('only on SIGTERM');
  expect(await infer('trust.json')).toMatchObject({ status: 0 });
  await old.stop();
  const audit = await read('audit', relay.url, '--trust=trust.json', '--strict', '--threads=1');
  expect(audit).toMatchObject({ status: 0 });
});

it('keeps the released relay off a migrated folder, and can hand it the log in a backup', async () => {
  const cwd = scratch.folder();
  const as = ({ main }, line) => airlock(line.split(' '), { cwd, main });
  async function inferOn(release, data) {
    const relay = await startDaemon(['dev', '--port=0', `--data=${data}`], { cwd, ...release });
    onTestFinished(() => relay.stop('SIGKILL'));
    expect((await post(relay.url)).status).toBe(200);
    for (const command of ['monitor', 'audit']) {
      const line = `${command} ${relay.url} --trust=${data}/trust.json --state=state.json`;
      expect(await as(RELEASED, line), line).toMatchObject({ status: 0 });
    }
    await relay.stop();
  }
  await inferOn(RELEASED, 'data');
  await inferOn(PRESENT, 'data');
  for (const line of ['dev --port=0 --data=data', 'log backup --data=data --out=none'])
    expect((await as(RELEASED, line)).stderr).toContain('has format 2; upgrade Airlock');
  expect(await as(PRESENT, 'log backup --data=data --out=backup')).toMatchObject({ status: 0 });
  expect(await as(RELEASED, 'log restore backup --data=back')).toMatchObject({ status: 0 });
  await inferOn(RELEASED, 'back');
});

it('fetches the released commit for a clone that lacks it, or says what to do', async () => {
  const bare = scratch.folder();
  await run('git', ['init', '--quiet'], { cwd: bare });
  await expect(history(scratch.folder(), bare)).rejects.toThrow('git fetch --unshallow');
  await run('git', ['remote', 'add', 'origin', await history(scratch.folder())], { cwd: bare });
  const folder = scratch.folder();
  expect(await history(folder, bare)).toBe(join(folder, 'history'));
});
