// The relay before judges that others wrote: litewitness, Sigsum's witness and Tessera's fsck.
import { execFile } from 'node:child_process';
import { cpSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, it } from 'vitest';
import { openStore } from '../../../host/store/open.js';
import { parseWitnessPolicy } from '../../../protocol/tlog/policy.js';
import { goProgram } from '../../../scripts/witnesses/install.js';
import { startWitnesses } from '../../../scripts/witnesses/start.js';
import { airlock, airlockJson, startDaemon } from '../../support/cli.js';
import { latestCheckpoint, provenCheckpoint } from '../../support/cosigned.js';
import { forwarder } from '../../support/forwarder.js';
import { metric, post, until } from '../../support/relay.js';
import { useScratch } from '../../support/scratch.js';
import { append, entriesNamed } from '../../support/store-contract.js';
import { storedData } from '../../support/stored.js';

const scratch = useScratch();
const [data, fork, backup] = ['data', 'fork', 'backup'].map((name) => join(scratch.folder(), name));
const BOTH = ['sigsum', 'lite'];
const running = [];
let judges;
let policy;

// The log is one that an earlier release wrote, with no RFC 6962 tree.
beforeAll(async () => {
  judges = await startWitnesses(storedData(data));
  policy = parseWitnessPolicy(readFileSync(judges.policy));
});
afterEach(() => Promise.all(running.splice(0).map((one) => one.stop())));
afterAll(() => judges?.stop());

async function dev(folder, flags = [...judges.flags, '--witness-interval-ms=200']) {
  const daemon = await startDaemon(['dev', '--port=0', `--data=${folder}`, ...flags]);
  running.push(daemon);
  return { ...daemon, folder, checkpointKey: policy.logs[0] };
}

const entries = ({ url }) => metric(url, 'log_entries');

async function load(relay, done) {
  const caller = async () => {
    while (!(await done())) expect((await post(relay.url)).status).toBe(200);
  };
  await Promise.all(Array.from({ length: 8 }, caller));
}

async function demandingClient({ url, folder }) {
  const bundle = join(scratch.folder(), 'bundle.json');
  const flags = [`--trust=${join(folder, 'trust.json')}`, `--witnesses=${judges.policy}`];
  const result = await airlock(['infer', url, '--text=hello', `--bundle=${bundle}`, ...flags]);
  return { ...result, bundle, flags };
}

/** It exits with 0 whatever it finds. */
function fsck(url) {
  const args = ['--ui=false', '--N=8', `--storage_url=${url}/tlog/`, `--public_key=${judges.vkey}`];
  return new Promise((resolve) =>
    execFile(goProgram('fsck'), args, { timeout: 120_000 }, (_, out, errors) =>
      resolve(out + errors),
    ),
  );
}

async function expectRefusal(relay, outcome) {
  for (const name of BOTH) {
    const labels = `witness="${name}",outcome="${outcome}"`;
    await until(async () => (await metric(relay.url, `witness_requests_total{${labels}}`)) > 0);
    expect(await metric(relay.url, `witness_alarm{witness="${name}"}`)).toBe(1);
  }
  expect(relay.output.stderr).toContain('witness_alarm');
  const { status, stdout, stderr, bundle } = await demandingClient(relay);
  expect(stdout + stderr).toContain('QUORUM_NOT_MET');
  expect([status, existsSync(bundle)]).toEqual([1, false]);
  expect((await post(relay.url)).status).toBe(200);
  expect((await latestCheckpoint(relay, policy.witnesses)).by).toEqual([]);
}

it('is cosigned by both under load, and again after a kill', async () => {
  const relay = await dev(data);
  await provenCheckpoint(relay, { waitMs: 30_000 });
  const sizes = new Set();
  await load(relay, async () => {
    const { by, size } = await latestCheckpoint(relay, policy.witnesses);
    expect(by).toEqual(BOTH);
    return sizes.add(size).size > 10 && size > 700n;
  });
  const { status, stderr, bundle, flags } = await demandingClient(relay);
  expect(status, stderr).toBe(0);
  expect((await airlock(['log', 'backup', `--data=${data}`, `--out=${backup}`])).status).toBe(0);
  await relay.stop('SIGKILL');
  expect(await airlockJson(['verify', bundle, ...flags])).toMatchObject({ ok: true });
  cpSync(data, fork, { recursive: true });

  const again = await dev(data);
  const size = (await entries(again)) + 100;
  await load(again, async () => (await entries(again)) > size);
  const query = { size: BigInt(size), waitMs: 30_000 };
  expect((await provenCheckpoint(again, query, policy.witnesses)).by).toEqual(BOTH);
  expect(again.output.stderr).not.toMatch(/witness_(?:failed|alarm)/);
});

it('is refused after a restore from an old backup', async () => {
  const restored = join(scratch.folder(), 'data');
  expect((await airlock(['log', 'restore', backup, `--data=${restored}`])).status).toBe(0);
  await expectRefusal(await dev(restored), 'rollback');
});

it('is refused on a fork, which does no harm to the log that they know', async () => {
  const [original, unwitnessed] = [await dev(data), await dev(fork, [])];
  const size = (await entries(original)) + 20;
  await load(unwitnessed, async () => (await entries(unwitnessed)) > size);
  await unwitnessed.stop();
  await expectRefusal(await dev(fork), 'fork');
  expect((await demandingClient(original)).status).toBe(0);
});

it("passes Tessera's fsck with three levels of tiles, and not with a damaged tile or entry", async () => {
  const store = await openStore({ data });
  await append(store, entriesNamed(66_000)).finally(() => store.close());
  const front = await forwarder((await dev(data, [])).url);
  running.push({ stop: front.close });
  expect(await fsck(front.url)).toMatch(/Successfully fsck'd log with size 6\d{4}/);

  for (const damaged of ['/tile/0/001', '/tile/1/000', '/tile/entries/002']) {
    front.edit = (path, { body }) =>
      path.endsWith(damaged) ? { body: Uint8Array.from(body).with(40, body[40] ^ 1) } : undefined;
    const output = await fsck(front.url);
    expect(output).not.toContain('Successfully');
    expect(output).toMatch(/fsck failed/i);
  }
});
