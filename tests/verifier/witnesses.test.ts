import { expect, it } from 'vitest';
import { parseBundle, serializeBundle } from '../../protocol/bundle.js';
import { utf8 } from '../../protocol/bytes.js';
import { es256Signer } from '../../protocol/crypto/es256.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { forEachPart, loggedEntries } from '../../protocol/logged-parts.js';
import { signTreeCheckpoint } from '../../protocol/tlog/checkpoint.js';
import { defaultOrigin, formatVkey, noteKey } from '../../protocol/tlog/keys.js';
import { formatNote } from '../../protocol/tlog/note.js';
import { proveTreeInclusion } from '../../protocol/tlog/proofs.js';
import { hashLeaf, merkleRoot } from '../../protocol/tlog/tree.js';
import { verifyBundle } from '../../verifier/bundle.js';
import { demanding, parseTrust, serializeTrust } from '../../verifier/trust.js';
import { readWitnesses } from '../../verifier/witness-policies.js';
import { chainOf } from '../../web/links.js';
import { givenFile } from '../../web/verify/files.js';
import { outcomeOf } from '../../web/verify/outcome.js';
import { codeOf, rejectionOf } from '../support/errors.js';
import { actaSigner, forgeBundle, forgeEnclave, logSigner, NOW, trust } from '../support/proofs.js';
import { policyText, testCosigner } from '../support/witness.js';

const plain = await forgeBundle(await forgeEnclave());
const entries = loggedEntries(plain);
const [ann, bob, eve] = ['ann', 'bob', 'eve'].map((name) => testCosigner(name, () => NOW));
const ORIGIN = defaultOrigin(logSigner.publicKey);
const TIME = '2026-01-01T00:00:00.000Z';
const vkey = (origin, signer = logSigner) => formatVkey(noteKey(origin, 'log', signer.publicKey));

/** The bundle under a tree that holds `order`, cosigned by `by`. */
async function cosigned(by, changes = {}) {
  const { origin = ORIGIN, signer = logSigner, order = Object.keys(entries) } = changes;
  const leaves = order.map((name) => hashLeaf(sha256(entries[name] ?? utf8(name))));
  const read = async (subtrees) =>
    subtrees.map(({ height, index }) =>
      merkleRoot(leaves.slice(Number(index) << height, Number(index + 1n) << height)),
    );
  const head = { size: BigInt(leaves.length), root: merkleRoot(leaves) };
  const note = signTreeCheckpoint(head, noteKey(origin, 'log', signer.publicKey), signer);
  const signatures = [...note.signatures, ...by.map((one) => one.cosign(note.text))];
  const paths = await Promise.all(
    order.map((_, at) => proveTreeInclusion(read, BigInt(at), head.size)),
  );
  const pathOf = (part, at) => paths[order.includes(part) ? order.indexOf(part) : at];
  const witnessed = {
    checkpoint: formatNote({ ...note, signatures }),
    paths: forEachPart((part) => pathOf(part, Object.keys(entries).indexOf(part))),
  };
  return { ...plain, witnessed };
}

const demand = (texts, base = trust) =>
  demanding(
    base,
    [texts].flat().map((text) => readWitnesses(text)),
  );
const BOTH = policyText([ann, bob]);
const rowOf = ({ checks }) => checks.find(({ id }) => id === 'witnesses');

it('verifies a quorum offline, from the files, and says who cosigned and when', async () => {
  const text = serializeBundle(await cosigned([ann, bob, eve]));
  const report = await verifyBundle(text, serializeTrust(demand(BOTH)));
  expect(JSON.parse(text).version).toBe(2);
  expect(report.facts.cosigners).toEqual([
    { name: 'ann.test', time: TIME, verified: true },
    { name: 'bob.test', time: TIME, verified: true },
    { name: 'eve.test', time: TIME, verified: false },
  ]);
  expect(rowOf(report)).toMatchObject({
    status: 'passed',
    detail: expect.stringMatching(/cosigned by "ann.test" at 2026.*Not verified.*"eve.test"/),
  });
});

it('counts no cosignature as verified without a policy, and has no row without any', async () => {
  const report = await verifyBundle(await cosigned([ann]), trust);
  expect([report.ok, rowOf(report).status]).toEqual([true, 'not-checked']);
  expect(report.facts.cosigners).toEqual([{ name: 'ann.test', time: TIME, verified: false }]);
  expect(rowOf(await verifyBundle(plain, trust))).toBeUndefined();
  expect(JSON.parse(serializeBundle(plain)).version).toBe(1);
});

it('verifies what there is under "quorum none", and demands nothing', async () => {
  const lenient = demand(`witness ann ${ann.vkey}\nquorum none\n`);
  expect((await verifyBundle(plain, lenient)).ok).toBe(true);
  const report = await verifyBundle(await cosigned([ann]), lenient);
  expect([rowOf(report).status, report.facts.cosigners[0].verified]).toEqual(['not-checked', true]);
});

const impostor = testCosigner('bob');
const forger = { cosign: (text) => ({ ...eve.cosign(text), name: bob.key.name, id: bob.key.id }) };
const replayer = { cosign: () => bob.cosign('another checkpoint\n') };

it.each([
  ['no cosignatures', () => plain, 'QUORUM_NOT_MET'],
  ['one of two', () => cosigned([ann]), 'QUORUM_NOT_MET'],
  ['one witness twice', () => cosigned([ann, ann]), 'QUORUM_NOT_MET'],
  ["another key under a witness's name", () => cosigned([ann, impostor]), 'QUORUM_NOT_MET'],
  ["another key under a witness's id", () => cosigned([ann, forger]), 'COSIGNATURE_INVALID'],
  ['a cosignature on something else', () => cosigned([ann, replayer]), 'COSIGNATURE_INVALID'],
  [
    'the same key under another origin',
    () => cosigned([ann, bob], { origin: 'b' }),
    'CHECKPOINT_INVALID',
  ],
  [
    'another key under the origin',
    () => cosigned([ann, bob], { signer: actaSigner }),
    'CHECKPOINT_INVALID',
  ],
  ...Object.keys(entries).map((part) => [
    `a tree with another ${part}`,
    () =>
      cosigned([ann, bob], {
        order: Object.keys(entries).map((one) => (one === part ? 'x' : one)),
      }),
    'NOT_IN_LOG',
  ]),
  [
    'a tree with the entries in other places',
    () => cosigned([ann, bob], { order: ['attestation', 'receipt', 'x', 'envelope'] }),
    'LOG_FORKED',
  ],
])('rejects %s', async (_, make, code) => {
  const report = await verifyBundle(await make(), demand(BOTH));
  expect([report.code, rowOf(report).status, report.facts]).toEqual([code, 'failed', null]);
  expect(chainOf(report).links.at(-1).status).toBe('failed');
});

it('checks the paths even where no quorum is demanded', async () => {
  const bundle = await cosigned([ann], { order: ['attestation', 'x', 'envelope'] });
  expect((await verifyBundle(bundle, trust)).code).toBe('NOT_IN_LOG');
});

it("takes a key's one origin from the policy, or else from the trust file", async () => {
  const named = (...kids) => ({ ...trust, logKeys: kids.map((kid) => ({ ...logSigner, kid })) });
  const accepted = async (demanded) => {
    const origins = [];
    for (const origin of [ORIGIN, 'a', 'b'])
      if ((await verifyBundle(await cosigned([ann], { origin }), demanded)).ok)
        origins.push(origin);
    return origins;
  };
  expect(await accepted(demand(policyText([ann])))).toEqual([ORIGIN]);
  expect(await accepted(demand(policyText([ann]), named('a', 'b')))).toEqual(['a']);
  expect(await accepted(demand(policyText([ann], 1, vkey('b')), named('a')))).toEqual(['b']);
});

it("lets no other log of the policy stand in for the bundle's", async () => {
  const bundle = await cosigned([ann], { origin: 'other', signer: actaSigner });
  const wide = { ...trust, logKeys: [logSigner, actaSigner] };
  const report = await verifyBundle(
    bundle,
    demand(policyText([ann], 1, vkey('other', actaSigner)), wide),
  );
  expect(report.code).toBe('CHECKPOINT_INVALID');
});

it("takes a policy's log line for another key of the same origin, as after a rotation", async () => {
  const bundle = await cosigned([ann], { origin: 'one', signer: actaSigner });
  const codeUnder = async (kid) => {
    const logKeys = [
      { ...actaSigner, kid: 'one' },
      { ...logSigner, kid },
    ];
    const policy = policyText([ann], 1, vkey('one', actaSigner));
    return (await verifyBundle(bundle, demand(policy, { ...trust, logKeys }))).code;
  };
  expect([await codeUnder('one'), await codeUnder('two')]).toEqual([null, 'CHECKPOINT_INVALID']);
});

it("takes the note's key from the policy where the log's own is on P-256", async () => {
  const p256 = es256Signer(new Uint8Array(32).fill(7));
  const signed = await forgeBundle(await forgeEnclave(), {
    ...plain,
    attestation: plain,
    logSigner: p256,
  });
  const bundle = { ...(await cosigned([ann])), inclusion: signed.inclusion };
  const base = { ...trust, logKeys: [p256] };
  const named = policyText([ann], 1, vkey(ORIGIN));
  const policies = [[], named, policyText([ann]), `log ${vkey('b', actaSigner)}\n${named}`];
  const codes = policies.map(async (text) => (await verifyBundle(bundle, demand(text, base))).code);
  expect(await Promise.all(codes)).toEqual([
    null,
    null,
    'CHECKPOINT_INVALID',
    'CHECKPOINT_INVALID',
  ]);
});

it('needs the quorum of every policy, so a second one cannot weaken the first', async () => {
  const two = demand([policyText([ann]), policyText([bob]), 'quorum none']);
  const codes = [[ann], [bob], [ann, bob]].map(
    async (by) => (await verifyBundle(await cosigned(by), two)).code,
  );
  expect(await Promise.all(codes)).toEqual(['QUORUM_NOT_MET', 'QUORUM_NOT_MET', null]);
});

it('reads a policy in a trust file as text or as lines, and refuses one that is unusable', async () => {
  const withWitnesses = (witnesses) => ({ ...JSON.parse(serializeTrust(trust)), witnesses });
  for (const given of [BOTH, BOTH.split('\n'), BOTH.replaceAll('\n', '\r\n')])
    expect((await verifyBundle(plain, withWitnesses(given))).code).toBe('QUORUM_NOT_MET');
  const twice = policyText([ann, { ...ann, name: 'again' }]);
  for (const given of ['', [], null, {}, 'witnesses.txt', twice])
    expect(codeOf(() => parseTrust(withWitnesses(given)))).toBe('TRUST_INVALID');
  expect(await rejectionOf(verifyBundle(plain, { ...trust, witnesses: BOTH }))).toBe(
    'TRUST_INVALID',
  );
});

it('takes cosignatures in version 2 alone, and version 2 only with them', async () => {
  const json = JSON.parse(serializeBundle(await cosigned([ann])));
  expect(codeOf(() => parseBundle({ ...json, version: 1 }))).toBe('BUNDLE_MALFORMED');
  const { witnessed: _, ...bare } = json;
  for (const unknown of [bare, { ...json, version: 3 }])
    expect(codeOf(() => parseBundle(unknown))).toBe('UNSUPPORTED_VERSION');
});

it('demands the quorum of a policy file that is given to the page', async () => {
  const verdict = async (...bundles) => {
    const texts = [BOTH, serializeTrust(trust), ...bundles.map(serializeBundle)];
    const files = texts.map((text, at) => givenFile(`file ${at}`, utf8(text)));
    return (await outcomeOf(files, NOW)).report.code;
  };
  const whole = await cosigned([ann, bob]);
  expect([await verdict(whole), await verdict(plain), await verdict(whole, plain)]).toEqual([
    null,
    'QUORUM_NOT_MET',
    'QUORUM_NOT_MET',
  ]);
});
