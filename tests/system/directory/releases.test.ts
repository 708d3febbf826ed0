import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { RELEASES_LABEL } from '../../../verifier/directory/labels.js';
import { serializeTrust } from '../../../verifier/trust.js';
import { airlock, airlockJson } from '../../support/cli.js';
import { operatorOf } from '../../support/directory.js';
import { followingReleases, twoBuilds } from '../../support/releases.js';
import { useScratch } from '../../support/scratch.js';
import { testRelay } from '../../support/stack.js';

const scratch = useScratch();

it('follows a new release with an unchanged trust file, and refuses the revoked one', async () => {
  const cwd = scratch.folder();
  const write = (name, trust) => writeFileSync(join(cwd, name), serializeTrust(trust));
  const run = (...args) => airlockJson([...args, '--trust=trust.json'], { cwd });
  const [old, next] = await twoBuilds();
  for (const enclave of [old, next]) onTestFinished(() => enclave.close(0));
  write('1.0.json', old.trust);
  write('2.0.json', next.trust);
  const { jwk } = JSON.parse((await airlock(['keys', 'keygen', 'release.key'], { cwd })).stdout);

  let relay;
  async function serve(enclave) {
    await relay?.close();
    relay = await testRelay(join(cwd, 'data'), enclave);
    await relay.firstAttempt;
  }
  onTestFinished(() => relay.close());
  const sign = (command, ...args) =>
    run('keys', command, relay.url, ...args, '--key=release.key', '--token-file=data/admin.token');
  const infer = () =>
    run('infer', relay.url, '--text=hi', '--state=state.json', '--bundle=proof.json');
  const standing = ({ checks }) => checks.find(({ id }) => id === 'revocation').detail;

  await serve(old);
  write('trust.json', followingReleases({ trust: relay.clientTrust }, jwk));
  expect(await sign('release', '1.0', '--from=1.0.json')).toMatchObject({ status: 0, version: 0 });
  expect(standing(await infer())).toContain('release 1.0');

  await serve(next);
  await operatorOf(relay).put(RELEASES_LABEL, 'a version that the release key did not sign');
  const second = await sign('release', '2.0', '--from=2.0.json', '--last-signed=0');
  expect(second.releases.map(({ name }) => name)).toEqual(['1.0', '2.0']);
  expect(second.warnings).toHaveLength(1);
  expect(await sign('revoke', '--release=1.0')).toMatchObject({ status: 0, version: 3 });
  const answer = await infer();
  expect(answer.status).toBe(0);
  const [, id] = /enclave (\w{64}) and its release 2\.0/.exec(standing(answer));
  const revoke = ['keys', 'revoke', relay.url, `--enclave=${id}`, '--token-file=data/admin.token'];
  expect(await run(...revoke)).toMatchObject({ status: 0, version: 1 });
  expect(await infer()).toMatchObject({ status: 1, code: 'ENCLAVE_REVOKED' });

  await serve(old);
  const [refused, offline] = await Promise.all([infer(), run('verify', 'proof.json')]);
  expect(refused).toMatchObject({ status: 1, code: 'RELEASE_REVOKED' });
  expect([offline.status, standing(offline)]).toEqual([0, standing(answer)]);
  expect(JSON.parse(readFileSync(join(cwd, 'state.json'))).format).toBe('airlock-client-state');
});
