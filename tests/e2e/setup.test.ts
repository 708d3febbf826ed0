// `measure` and `trust init`, as a user runs them.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { readModel } from '../../enclave/model/files.js';
import { toHex } from '../../protocol/bytes.js';
import { ed25519Signer } from '../../protocol/crypto/index.js';
import { toJwk } from '../../protocol/crypto/jwk.js';
import * as kt from '../../protocol/kt/index.js';
import { VENDOR_ROOTS } from '../../verifier/evidence/roots.js';
import { parseTrust, serializeTrust } from '../../verifier/trust.js';
import { airlock, airlockJson } from '../support/cli.js';
import { ROOT } from '../support/data.js';
import { PCRS, writeEif } from '../support/eif.js';
import { trust as relayTrust } from '../support/proofs.js';
import { followingReleases } from '../support/releases.js';
import { useScratch } from '../support/scratch.js';

const scratch = useScratch();
const eif = scratch.file('image.eif', writeEif());
const model = join(ROOT, 'models/spam-classifier');
const hash = toHex((await readModel(model)).hash);
const DIGEST = `sha256:${'ab'.repeat(32)}`;
const PINS = [`--image-digest=${DIGEST}`, `--model-hash=${hash}`];
const init = (...flags) => airlock(['trust', 'init', ...flags]);

it('measures an image and a model', async () => {
  expect(await airlockJson(['measure', eif, '--model', model])).toEqual({
    status: 0,
    ok: true,
    architecture: 'x86_64',
    measurements: PCRS,
    model: { id: 'spam-classifier', hash, scheme: 'sha256-manifest' },
  });
  const { stdout } = await airlock(['measure', model, '--eif', '-'], { input: writeEif() });
  expect(stdout).toMatch(new RegExp(`^pcr0 +${PCRS.pcr0}$.*^hash +${hash}$`, 'ms'));
});

it("pins what it is given under the vendors' roots, and takes only keys from a relay", async () => {
  const { status, stdout } = await init(
    `--eif=${eif}`,
    `--measurements=${scratch.file('pcrs.json', JSON.stringify({ Measurements: PCRS }))}`,
    `--image-digest=example.com/airlock@${DIGEST}`,
    `--model=${model}`,
    `--relay-keys=${scratch.file('relay.json', serializeTrust(relayTrust))}`,
  );
  expect(status).toBe(0);
  const section = (name, measurement) => ({
    [name]: {
      roots: [VENDOR_ROOTS[name]],
      simulated: false,
      allowDebug: false,
      measurements: [measurement],
    },
  });
  const { logKeys, actaKeys } = JSON.parse(serializeTrust(relayTrust));
  expect(JSON.parse(stdout)).toEqual({
    version: 1,
    platforms: {
      ...section('nitro', PCRS),
      ...section('confidential-space', { image_digest: DIGEST }),
    },
    models: [hash],
    logKeys,
    actaKeys,
  });
});

it('replaces a file only when told to, and says that a client needs keys', async () => {
  const out = scratch.file('trust.json', 'mine');
  expect(await init(...PINS, '--out', out)).toMatchObject({ status: 2 });
  expect(readFileSync(out, 'utf8')).toBe('mine');
  const forced = await init(...PINS, '--out', out, '--force');
  expect(forced).toMatchObject({ status: 0, stderr: expect.stringContaining('--relay-keys') });
  expect(parseTrust(readFileSync(out)).models.map(toHex)).toEqual([hash]);
});

const [mine, theirs] = [1, 2].map((byte) => ed25519Signer(new Uint8Array(32).fill(byte)));
const KEY = `--release-key=${scratch.file('release.pub', JSON.stringify({ jwk: toJwk(mine) }))}`;
const pinnedRelay = scratch.file('pinned.json', serializeTrust(relayTrust));

it("follows the given release key, and never the relay's own", async () => {
  const directory = {
    suite: kt.KT_128_SHA256_Ed25519,
    mode: 'contactMonitoring',
    signaturePublicKey: theirs.publicKey,
    vrfPublicKey: theirs.publicKey,
    maxAhead: 1000,
    maxBehind: 9_000_000,
    reasonableMonitoringWindow: 1000,
  };
  const relay = followingReleases({ trust: { ...relayTrust, directory } }, toJwk(theirs));
  const keys = `--relay-keys=${scratch.file('following.json', serializeTrust(relay))}`;
  const results = await Promise.all([
    init(KEY, '--platform=tdx', keys),
    init(KEY, `--platforms-from=${pinnedRelay}`, keys),
    init(...PINS, keys),
  ]);
  const [named, kept, pinned] = results.map(({ stdout }) => parseTrust(stdout));
  const tdx = { roots: [VENDOR_ROOTS.tdx], simulated: false, allowDebug: false, measurements: [] };
  expect(named).toEqual({ ...kept, platforms: { tdx } });
  expect(kept.releaseKeys.map(toJwk)).toEqual([toJwk(mine)]);
  expect(kept).toEqual({ ...relay, releaseKeys: kept.releaseKeys });
  expect(pinned.releaseKeys).toBeUndefined();
  expect(results[0].stderr).toContain('hide a revocation for 9000 s');
});

const keyless = serializeTrust({ ...relayTrust, logKeys: [] });
it.each([
  ['name an EIF or a model', ['measure']],
  ['and not both', ['measure', eif, '--eif', eif]],
  ['give --eif', ['trust', 'init', PINS[1]]],
  ['give --model', ['trust', 'init', PINS[0]]],
  ['A tag can move', ['trust', 'init', '--image-digest=airlock:latest', PINS[1]]],
  ['cannot be used with', ['trust', 'init', KEY, ...PINS]],
  ['needs --platform', ['trust', 'init', KEY]],
  ['must hold a public JWK', ['trust', 'init', `--release-key=${pinnedRelay}`, '--platform=tdx']],
  ['no "directory"', ['trust', 'init', KEY, '--platform=tdx', `--relay-keys=${pinnedRelay}`]],
  ['no "logKeys"', ['trust', 'init', ...PINS, `--relay-keys=${scratch.file('t', keyless)}`]],
])('stops with "%s"', async (reason, args) => {
  expect(await airlock(args)).toEqual({
    status: 2,
    stdout: '',
    stderr: expect.stringContaining(reason),
  });
});
