// A reader who remembers must give the very report of one who does not.

import { expect, it } from 'vitest';
import { es256Signer } from '../../protocol/crypto/es256.js';
import { ed25519Signer } from '../../protocol/crypto/index.js';
import { enclaveId } from '../../protocol/identity.js';
import * as kt from '../../protocol/kt/index.js';
import { copyOf, remembering } from '../../protocol/recall.js';
import { signReleases } from '../../protocol/releases.js';
import { reportOn } from '../../verifier/bundle.js';
import { enclaveLabel, RELEASES_LABEL } from '../../verifier/directory/labels.js';
import { keysAndConfig } from '../support/kt.js';
import { forgeBundle, forgeEnclave, NOW, trust as pinned } from '../support/proofs.js';
import { filled, flipped } from '../support/receipts.js';
import { releaseOf } from '../support/releases.js';

const HOUR = 3_600_000;
const enclave = await forgeEnclave({ identity: { settings: { plaintext: true } } });
const honest = await forgeBundle(enclave);

/** `worked` counts the results that it had to work out. */
function reader() {
  const [memory, results] = [remembering(16), new Set()];
  const recall = (work, ...args) => {
    const result = memory(work, ...args);
    results.add(result);
    return result;
  };
  async function verdict(bundle, trust, options = { now: NOW }) {
    const report = await reportOn(bundle, trust, options, recall);
    expect(report).toEqual(await reportOn(bundle, trust, options));
    // The report is the caller's to spoil.
    for (const check of report.checks) Object.assign(check, { status: 'failed', detail: '' });
    report.warnings.length = 0;
    return report.code;
  }
  return { verdict, worked: () => results.size };
}

it('appraises once, and still holds each receipt to the life of its evidence and to the clock', async () => {
  const { verdict, worked } = reader();
  const dated = (offset) => forgeBundle(enclave, { claims: { iat: (NOW + offset) / 1000 } });
  const codes = [];
  for (const offset of [0, -HOUR, HOUR, 400 * HOUR, 0])
    codes.push(await verdict(await dated(offset), pinned, { now: NOW + offset }));
  expect(codes).toEqual([null, 'EVIDENCE_STALE', null, 'EVIDENCE_STALE', null]);
  expect(await verdict(honest, pinned, { now: NOW + HOUR, maxAgeSeconds: 60 })).not.toBe(null);
  // The appraisal, and the attestation's entry.
  expect(worked()).toBe(2);
});

it('rejects changed bytes each time, also when they change in place', async () => {
  const { verdict } = reader();
  const bundle = copyOf(honest);
  for (const bytes of [bundle.evidence, bundle.identity, ...Object.values(bundle.inclusion)]) {
    expect(await verdict(bundle, pinned)).toBe(null);
    bytes[bytes.length - 1] ^= 1;
    expect([await verdict(bundle, pinned), await verdict(bundle, pinned)]).not.toContain(null);
    bytes[bytes.length - 1] ^= 1;
  }
  expect(await verdict({ ...bundle, collateral: filled(1, 0) }, pinned)).not.toBe(null);
  expect(await verdict({ ...bundle, platform: 'tdx' }, pinned)).toBe('PLATFORM_MISMATCH');
});

it.each([
  ['UNTRUSTED_ROOT', ({ platforms }) => platforms.nitro.roots.fill('00'.repeat(32))],
  [
    'MEASUREMENT_NOT_TRUSTED',
    ({ platforms }) => Object.assign(platforms.nitro.measurements[0], { pcr0: '00' }),
  ],
  ['MODEL_HASH_MISMATCH', ({ models }) => models[0].reverse().fill(1, 0, 8)],
  ['NOT_IN_DIRECTORY', (trust) => Object.assign(trust, { releases: [] })],
  ['NOT_IN_LOG', ({ logKeys }) => logKeys[0].publicKey.reverse()],
])('gives %s as soon as the trust changes, even in place', async (code, change) => {
  const { verdict } = reader();
  const trust = copyOf(pinned);
  expect(await verdict(honest, trust)).toBe(null);
  change(trust);
  expect([await verdict(honest, trust), await verdict(honest, pinned)]).toEqual([code, null]);
});

it("verifies the directory's proofs once, and reads their age and their word each time", async () => {
  const { config, ...keys } = keysAndConfig({ suite: kt.CIPHER_SUITES[1], maxBehind: 60_000 });
  const log = kt.openLog({ config, ...keys, store: kt.memoryStore(), clock: () => NOW });
  const releaser = ed25519Signer(filled(32, 9));
  const label = enclaveLabel(enclaveId(enclave.signer.publicKey));
  const proofOf = async (label, value) => {
    await kt.append(log, [{ label, value }]);
    return kt.encode(kt.SearchResponse(config), await kt.logService(log).search({ label }));
  };
  const list = (version, revoked) =>
    signReleases(config, version, [releaseOf('1.0', { trust: pinned }, { revoked })], releaser);
  const directory = {
    enclave: await proofOf(label, honest.identity),
    releases: await proofOf(RELEASES_LABEL, list(0, false)),
  };
  const trust = { ...pinned, directory: config, releaseKeys: [releaser] };
  const { verdict, worked } = reader();
  const under = (proofs, changes) =>
    verdict({ ...honest, directory: { ...directory, ...proofs } }, { ...trust, ...changes });

  const late = await forgeBundle(enclave, { claims: { iat: (NOW + HOUR) / 1000 } });
  expect([await under(), await under()]).toEqual([null, null]);
  expect(await verdict({ ...late, directory }, trust)).toBe('KT_HEAD_STALE');
  expect(worked()).toBe(4);

  const { publicKey: signaturePublicKey } = releaser;
  expect([
    await under({ enclave: flipped(directory.enclave, 20) }),
    await under({ enclave: directory.releases }),
    await under({ enclave: await proofOf(label, filled(1, 0)) }),
    await under({ releases: await proofOf(RELEASES_LABEL, list(1, true)) }),
    await under({}, { directory: { ...config, signaturePublicKey } }),
    await under({}, { releaseKeys: [es256Signer(filled(32, 9))] }),
    await under(),
  ]).toEqual([
    'KT_HEAD_INVALID',
    'KT_VRF_INVALID',
    'ENCLAVE_REVOKED',
    'RELEASE_REVOKED',
    'KT_HEAD_INVALID',
    'RELEASES_INVALID',
    null,
  ]);
});
