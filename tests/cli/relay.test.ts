import { X509Certificate } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { get } from 'node:https';
import { dirname, join } from 'node:path';
import { Command } from 'commander';
import { expect, it } from 'vitest';
import { declare } from '../../cli/commands/relay.js';
import { applyConfig } from '../../cli/io/config.js';
import { issueCertificate, leafExtensions } from '../../simulator/certificates.js';
import { serializeTrust } from '../../verifier/trust.js';
import { airlock, startDaemon } from '../support/cli.js';
import { trust } from '../support/proofs.js';
import { useScratch } from '../support/scratch.js';

const scratch = useScratch();

async function settings(config, environment = {}, flags = []) {
  const relay = new Command('relay');
  declare(relay);
  const path = scratch.file(
    'relay.json',
    typeof config === 'string' ? config : JSON.stringify(config),
  );
  relay.parseOptions(['--config', path, ...flags]);
  await applyConfig(relay, environment);
  return { ...relay.opts(), folder: dirname(path) };
}

it('takes a flag over the environment, that over the file, and paths from where the file is', async () => {
  const config = {
    port: 1,
    maxQueue: 1,
    maxConnections: 1,
    data: 'data',
    enclave: ['unix:a', 'unix:b'],
    open: true,
    trustedProxy: ['::1', '10.0.0.0/8'],
  };
  const found = await settings(
    config,
    { AIRLOCK_PORT: '2', AIRLOCK_MAX_QUEUE: '2', AIRLOCK_OPEN: 'false' },
    ['--port=3'],
  );
  expect(found).toMatchObject({
    port: 3,
    maxQueue: 2,
    maxConnections: 1,
    drainMs: 10_000,
    trustedProxy: ['::1', '10.0.0.0/8'],
    open: false,
  });
  expect(found).toMatchObject({
    data: join(found.folder, 'data'),
    enclave: [{ path: 'a' }, { path: 'b' }],
  });
  expect((await settings(config, { AIRLOCK_ENCLAVE: 'unix:c, unix:d' })).enclave).toMatchObject([
    { path: 'c' },
    { path: 'd' },
  ]);
  expect((await settings(config, {}, ['--enclave=unix:e'])).enclave).toMatchObject([{ path: 'e' }]);
});

it.each([
  [{ maxQeue: 5 }, {}, 'unknown key "maxQeue"'],
  [{ maxQueue: 0 }, { AIRLOCK_MAX_QUEUE: '5' }, '"maxQueue" in'],
  [{ port: [1] }, {}, 'expected one text or number'],
  [{ open: 'yes' }, {}, 'expected true or false'],
  [{ trustedProxy: 'nginx' }, {}, 'Expected an IP address'],
  [{ enclave: 'nowhere' }, {}, 'is not an address'],
  ['{"port": 1, "port": 2}', {}, 'repeated member'],
  [{}, { AIRLOCK_PORT: '' }, 'AIRLOCK_PORT is invalid'],
])('refuses the config %j with %j', async (config, environment, message) => {
  await expect(settings(config, environment)).rejects.toMatchObject({
    code: 'CONFIG_INVALID',
    message: expect.stringContaining(message),
  });
});

it('serves TLS from a config file, logs JSON, keeps a second relay out, and stops on SIGTERM', async () => {
  const folder = scratch.folder();
  const span = { notBefore: Date.now() - 60_000, notAfter: Date.now() + 3_600_000 };
  const { key, certificate } = issueCertificate({
    name: 'localhost',
    ...span,
    extensions: leafExtensions(),
  });
  const ca = new X509Certificate(certificate).toString();
  const config = {
    enclave: `unix:${folder}/none`,
    trust: 'admit.json',
    data: 'data',
    port: 0,
    tlsCert: 'cert',
    tlsKey: 'key',
  };
  const files = {
    'relay.json': JSON.stringify(config),
    'admit.json': serializeTrust(trust),
    cert: ca,
    key: key.export({ format: 'pem', type: 'pkcs8' }),
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);

  const args = ['relay', '--config', join(folder, 'relay.json')];
  const relay = await startDaemon(args);
  const response = await new Promise((resolve, reject) =>
    get(`${relay.url}/v2/health/live`, { ca, servername: 'localhost' }, resolve).on(
      'error',
      reject,
    ),
  );
  const second = await airlock(args);
  const { status, stderr } = await relay.stop();
  expect([response.resume().statusCode, status]).toEqual([200, 0]);
  expect(second).toMatchObject({ status: 2, stderr: expect.stringContaining('STORE_CONFLICT') });
  const events = stderr
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line).event);
  expect(events).toEqual(
    expect.arrayContaining(['relay_listening', 'enclave_unavailable', 'relay_stopped']),
  );
});
