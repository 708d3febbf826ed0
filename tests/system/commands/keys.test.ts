import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { expect, it, onTestFinished } from 'vitest';
import { loadSigner } from '../../../host/keys.js';
import { toJwk } from '../../../protocol/crypto/jwk.js';
import { signReleases } from '../../../protocol/releases.js';
import { RELEASES_LABEL } from '../../../verifier/directory/labels.js';
import { serializeTrust } from '../../../verifier/trust.js';
import { airlock, airlockJson } from '../../support/cli.js';
import { operatorOf } from '../../support/directory.js';
import { trust as admitted } from '../../support/proofs.js';
import { followingReleases, releaseOf } from '../../support/releases.js';
import { useScratch } from '../../support/scratch.js';
import { testRelay } from '../../support/stack.js';

const scratch = useScratch();

async function directory(settings = {}, clock = Date.now) {
  const cwd = scratch.folder();
  mkdirSync(join(cwd, 'data'));
  writeFileSync(join(cwd, 'data/directory.json'), JSON.stringify(settings));
  const nobody = { trust: admitted, hardware: { clock } };
  const relay = await testRelay(join(cwd, 'data'), nobody, { enclaves: [] });
  onTestFinished(relay.close);
  writeFileSync(join(cwd, 'trust.json'), serializeTrust(relay.clientTrust));
  const args = (command, rest) => ['keys', command, relay.url, ...rest, '--trust', 'trust.json'];
  return {
    cwd,
    relay,
    operator: operatorOf(relay),
    json: (command, ...rest) => airlockJson(args(command, rest), { cwd }),
    text: (command, ...rest) => airlock(args(command, rest), { cwd }),
  };
}

const TOKEN = ['--token-file', 'data/admin.token'];
const base64 = (data) => Buffer.from(data).toString('base64');

it('publishes, reads, lists, audits and monitors a label', async () => {
  const { cwd, operator, json, text } = await directory();
  const binary = Uint8Array.of(0, 255, 27);
  const publish = (...flags) =>
    json('publish', 'ålice', '--value', scratch.file('value', binary), ...TOKEN, ...flags);
  expect(await publish()).toMatchObject({ status: 0, ok: true, version: 0 });
  expect(await publish('--state', 'owner.json')).toMatchObject({ status: 0, version: 1 });
  expect(await json('monitor', '--state', 'owner.json')).toMatchObject({ status: 0, owned: 1 });

  await operator.put('ålice', 'evil\u202e');
  const before = readFileSync(join(cwd, 'owner.json'));
  // The three readers share one state file, and take turns at it.
  const [newest, first, history, audit, alarm] = await Promise.all([
    json('get', 'ålice', '--state', 'reader.json'),
    json('get', 'ålice', '--state', 'reader.json', '--at-version', '0', '--out', 'out'),
    text('history', 'ålice', '--state', 'reader.json'),
    json('audit'),
    json('monitor', '--state', 'owner.json'),
  ]);
  expect(newest).toMatchObject({ status: 0, code: null, version: 2, value: base64('evil\u202e') });
  expect(first).toMatchObject({ status: 0, version: 0, value: base64(binary) });
  expect(new Uint8Array(readFileSync(join(cwd, 'out')))).toEqual(binary);
  expect(history.stdout).toMatch(
    /Version 1, from log entry 2\n {2}\(base64\) AP8b\nVersion 2.*\n {2}evil\\u202e/,
  );
  expect(audit).toMatchObject({ status: 0, treeSize: 4 });
  expect(alarm).toMatchObject({ status: 1, code: 'KT_UNEXPECTED_VERSION' });
  expect(readFileSync(join(cwd, 'owner.json'))).toEqual(before);
  const accepted = await json(
    'monitor',
    '--state',
    'owner.json',
    '--accept=ålice',
    '--accept=airlock/relay-keys',
  );
  expect(accepted).toMatchObject({ status: 0, owned: 2 });
});

it('tells a rejection from a failure to check', async () => {
  const [{ cwd, operator, json }, other] = [await directory(), await directory()];
  await operator.put('alice', 'zero');
  await other.operator.put('alice', 'zero');
  await other.json('get', 'alice', '--state', 'state.json');
  const foreign = join(other.cwd, 'state.json');
  writeFileSync(join(other.cwd, 'trust.json'), readFileSync(join(cwd, 'trust.json')));
  const value = scratch.file('value', 'not the token');
  const results = await Promise.all([
    other.json('get', 'alice', '--state', 'new.json'),
    json('get', 'alice', '--state', foreign),
    json('get', 'bob', '--state', 'a.json'),
    json('monitor', '--state', 'mistyped.json'),
    json('publish', 'alice', '--value', value, '--token-file', join(other.cwd, TOKEN[1])),
    other.json('publish', 'alice', '--value', value, ...TOKEN),
    json('get', '', '--state', 'b.json'),
    json('get', 'caf\uFFFD', '--state', 'c.json'),
  ]);
  expect(results[0].message).toContain('its directory is not the one in the trust file');
  expect(results[1].message).toContain(foreign);
  expect(await other.operator.text('alice')).toBe('zero');
  expect(results.map(({ status, code }) => `${status} ${code}`)).toEqual([
    '1 KT_VRF_INVALID',
    '2 STATE_INVALID',
    '2 NOT_FOUND',
    '2 STATE_INVALID',
    '2 UNAUTHORIZED',
    '1 KT_HEAD_INVALID',
    '2 USAGE',
    '2 USAGE',
  ]);
});

it('signs no list that leaves out a version, unless told where to go on from', async () => {
  const { cwd, operator, json } = await directory();
  await airlock(['keys', 'keygen', 'release.key'], { cwd });
  const release = (name, ...flags) =>
    json('release', name, '--from=trust.json', '--key=release.key', ...TOKEN, ...flags);
  await release('1.0');
  await operator.put(RELEASES_LABEL, 'what a relay could show in place of a revocation');
  const flags = [[], ['--last-signed=2'], ['--last-signed=none']];
  expect(await Promise.all(flags.map((each) => release('2.0', ...each)))).toMatchObject([
    { status: 1, code: 'RELEASES_INVALID', message: expect.stringContaining('--last-signed') },
    { status: 1, code: 'KT_VERSION_HIDDEN' },
    { status: 2, message: expect.stringContaining('also signed version 0') },
  ]);
  expect(await release('2.0', '--last-signed=0')).toMatchObject({
    version: 2,
    releases: [{ name: '1.0' }, { name: '2.0' }],
  });
  expect(await json('revoke', '--release=1.0', '--key=release.key', ...TOKEN)).toMatchObject({
    status: 0,
    warnings: [
      'Clients still accept enclaves of 1.0: 2.0 has them too.',
      expect.stringContaining('revoke each enclave'),
    ],
  });
  const junk = await json('publish', 'airlock/releases', '--value=trust.json', ...TOKEN);
  expect(junk.warnings).toEqual([expect.stringContaining('Labels under airlock/')]);
  expect(await release('3.0', '--last-signed=2')).toMatchObject({ status: 2, code: 'USAGE' });
});

it('chains each list to all versions before it, those with no chain too', async () => {
  const { cwd, relay, operator, json } = await directory();
  await airlock(['keys', 'keygen', 'release.key'], { cwd });
  const signer = await loadSigner(join(cwd, 'release.key'));
  const site = { trust: relay.clientTrust };
  writeFileSync(join(cwd, 'pins.json'), serializeTrust(site.trust));
  writeFileSync(join(cwd, 'trust.json'), serializeTrust(followingReleases(site, toJwk(signer))));
  const put = (version, earlier) =>
    operator.put(
      RELEASES_LABEL,
      signReleases(site.trust.directory, version, [releaseOf('1.0', site)], signer, earlier),
    );
  const history = () => json('history', 'airlock/releases', '--state=reader.json');
  const release = (name, ...flags) =>
    json('release', name, '--from=pins.json', '--key=release.key', ...TOKEN, ...flags);

  for (const version of [0, 1, 2, 3, 4]) await put(version);
  expect((await history()).warnings).toEqual([expect.stringContaining('not chained to version 0')]);
  const { releases } = await release('2.0');
  expect(releases).toEqual([releaseOf('1.0', site), releaseOf('2.0', site)]);
  expect(await history()).toMatchObject({ status: 0, warnings: [] });

  // No search for version 6 passes version 2, whose commitment this list has wrong.
  const { payload } = JSON.parse(await operator.text(RELEASES_LABEL));
  const chain = payload.releases[0].measurements['earlier-lists'];
  await put(
    6,
    chain.with(2, chain[0]).map(({ commitment }) => Buffer.from(commitment, 'hex')),
  );
  const fork = { status: 1, message: expect.stringContaining('signed after another version 2') };
  expect(await Promise.all([history(), release('3.0')])).toMatchObject([fork, fork]);
  expect(await release('3.0', '--last-signed=5')).toMatchObject({ status: 0, version: 7 });
});

it('says which versions have expired, and believes that only with a proof', async () => {
  let behind = 60_000;
  const settings = { reasonableMonitoringWindow: 1000, maximumLifetime: 30_000 };
  const { cwd, relay, operator, json } = await directory(settings, () => Date.now() - behind);
  await operator.put('alice', 'zero');
  behind = 0;
  await operator.put('bob', 'zero');
  // It forwards everything, less the proof in a refusal.
  const forwarder = createServer(async (request, response) => {
    const body = request.method === 'POST' ? await buffer(request) : undefined;
    const reply = await fetch(relay.url + request.url, { method: request.method, body });
    response.statusCode = reply.status;
    if (reply.status !== 410) return response.end(Buffer.from(await reply.arrayBuffer()));
    response.end(JSON.stringify({ ...(await reply.json()), proof: undefined }));
  });
  await once(forwarder.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => forwarder.close());
  const unproved = (command, ...rest) =>
    airlockJson(
      [
        'keys',
        command,
        `http://127.0.0.1:${forwarder.address().port}`,
        '--trust=trust.json',
        ...rest,
      ],
      { cwd },
    );
  const verdicts = (run, name) =>
    Promise.all([
      run('history', 'alice', `--state=${name}-1.json`),
      run('get', 'alice', '--at-version=0', `--state=${name}-2.json`),
      run('monitor', '--accept=alice', `--state=${name}-3.json`),
    ]);
  expect(await verdicts(json, 'proved')).toMatchObject([
    {
      status: 0,
      expired: [0],
      versions: [{ version: 0, value: base64('zero') }],
      warnings: [expect.stringContaining('the newest among them')],
    },
    { status: 1, code: 'KT_VERSION_EXPIRED' },
    { status: 0, owned: 1 },
  ]);
  const hidden = { status: 1, code: 'KT_VERSION_HIDDEN' };
  expect(await verdicts(unproved, 'bare')).toMatchObject([hidden, hidden, hidden]);
});
