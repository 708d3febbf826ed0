// The two daemons as separate processes, with the link between them recorded.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { createTransport } from 'ehbp';
import { afterAll, beforeAll, expect, it, vi } from 'vitest';
import { textRequest } from '../../client/session/bodies.js';
import { formatAddress, parseAddress } from '../../link/address.js';
import { airlock, airlockJson, startDaemon } from '../support/cli.js';
import { useScratch } from '../support/scratch.js';
import { tapLink } from '../support/tap.js';

const MARKER = 'MARKER7f3a9c1e5b';
const INFER = '/v2/models/spam-classifier/infer';
const scratch = useScratch();
const [simulator, data, work] = [scratch.folder(), scratch.folder(), scratch.folder()];
const trust = ['--trust', join(data, 'trust.json')];
const bundle = join(work, 'bundle.json');
let enclave;
let tap;
let relay;

beforeAll(async () => {
  const listen = `--listen=unix:${join(work, 'link')}`;
  enclave = await startDaemon([
    'enclave',
    '--platform=simulated-nitro',
    listen,
    `--simulator-data=${simulator}`,
  ]);
  tap = await tapLink(parseAddress(enclave.url));
  const flags = [
    `--enclave=${formatAddress(tap.address)}`,
    `--trust=${join(simulator, 'trust.json')}`,
  ];
  relay = await startDaemon(['relay', ...flags, `--data=${data}`, '--port=0']);
  await vi.waitUntil(async () => (await fetch(`${relay.url}/v2/health/ready`)).ok, 60_000);
});

afterAll(async () => {
  await Promise.all([relay?.stop('SIGKILL'), enclave?.stop('SIGKILL')]);
  tap?.close();
});

it('answers the public ehbp client', async () => {
  const transport = await createTransport(relay.url);
  const response = await transport.post(
    relay.url + INFER,
    JSON.stringify({ id: MARKER, ...textRequest([MARKER]) }),
  );
  expect(response.status).toBe(200);
  expect(await response.json()).toMatchObject({ id: MARKER, outputs: [{ name: 'label' }, {}, {}] });
  const headers = [...response.headers].map(([name, value]) => `${name}: ${value}\r\n`);
  expect(response.headers.get('Air-Receipt')).toMatch(/^[\w-]{400,}$/);
  expect(headers.join('').length).toBeLessThan(4000);
});

it('answers `infer`, and encrypts an error that quotes the request', async () => {
  const request = scratch.file(
    'request.json',
    JSON.stringify({ id: MARKER, ...textRequest([MARKER]) }),
  );
  const answer = await airlockJson([
    'infer',
    relay.url,
    ...trust,
    '--input',
    request,
    '--bundle',
    bundle,
  ]);
  expect(answer).toMatchObject({ status: 0, ok: true });
  expect(atob(JSON.parse(readFileSync(bundle, 'utf8')).response)).toContain(MARKER);

  const input = JSON.stringify({
    inputs: [{ name: MARKER, datatype: 'FP32', shape: [1], data: [1] }],
  });
  const refused = await airlock(['infer', relay.url, ...trust, '--input', '-'], { input });
  expect(refused).toMatchObject({ status: 2, stderr: expect.stringContaining(MARKER) });
});

it('has shown the marker neither to the link, nor in any output, nor in the data folder', async () => {
  const files = readdirSync(data, { recursive: true })
    .map((name) => join(data, name))
    .filter((path) => statSync(path).isFile());
  const seen = Buffer.concat([
    tap.bytes(),
    Buffer.from(JSON.stringify([relay.output, enclave.output])),
    ...files.map((path) => readFileSync(path)),
  ]);
  const marker = Buffer.from(MARKER);
  const inBase64 = [0, 1, 2].map((skip) => marker.subarray(skip, skip + 12).toString('base64'));
  expect(
    [MARKER, marker.toString('hex'), ...inBase64].filter((form) => seen.includes(form)),
  ).toEqual([]);

  // The search does find a marker that is sent in the clear.
  await fetch(relay.url + INFER, { method: 'POST', body: JSON.stringify(textRequest([MARKER])) });
  expect(tap.bytes().includes(MARKER)).toBe(true);
});

it('stops cleanly, and leaves a proof that verifies once', async () => {
  expect((await relay.stop()).status).toBe(0);
  expect((await enclave.stop()).status).toBe(0);
  const verify = () => airlockJson(['verify', bundle, ...trust, '--seen', join(work, 'seen')]);
  expect(await verify()).toMatchObject({ status: 0, ok: true });
  expect(await verify()).toMatchObject({ status: 1, ok: false, code: 'REPLAY_CTI' });
});
