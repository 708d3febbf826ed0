// An `allow` that no policy made.
import { afterAll, describe, expect, it } from 'vitest';
import { auditLog } from '../../../client/audit/audit.js';
import { createClient } from '../../../client/session/client.js';
import { decodeAttestationEntry } from '../../../protocol/attestation.js';
import { serializeBundle } from '../../../protocol/bundle.js';
import { toHex } from '../../../protocol/bytes.js';
import { sha256 } from '../../../protocol/crypto/index.js';
import { parseJson } from '../../../protocol/json.js';
import { entryKind } from '../../../protocol/log-entry.js';
import { verifyActaEnvelope } from '../../../verifier/acta/envelope.js';
import { totalsLine } from '../../../verifier/audit/count-words.js';
import { verifyBundle } from '../../../verifier/bundle.js';
import { verifyBundles } from '../../../verifier/bundles.js';
import { chainOf } from '../../../web/links.js';
import { cheatingRelay } from '../../support/cheat.js';
import { envelope, logOf, scribe } from '../../support/history.js';
import { PERMIT_ALL } from '../../support/policy.js';
import { logSigner, trust as scribesTrust } from '../../support/proofs.js';
import { post, until } from '../../support/relay.js';
import { useScratch } from '../../support/scratch.js';
import { testEnclave, testRelay } from '../../support/stack.js';
import { tapLink } from '../../support/tap.js';

const scratch = useScratch();
const NO_POLICY = /No policy made this decision/;
const decisionOf = ({ checks }) => checks.find(({ id }) => id === 'decision').detail;

describe('a relay that forbids everything, and is sent a receipt again', async () => {
  const [folder, enclave] = [scratch.folder(), await testEnclave()];
  const tap = await tapLink(enclave.address);
  async function start(cedar) {
    const policy = cedar && scratch.file('policy.cedar', cedar);
    const relay = await testRelay(folder, enclave, { enclaves: [tap.address], policy });
    await relay.firstAttempt.catch(() =>
      until(() => relay.events.at(-1).event === 'evidence_logged'),
    );
    return relay;
  }
  const answer = ({ url, clientTrust }) => createClient({ url, trust: clientTrust }).classify('hi');

  const judging = await start(PERMIT_ALL);
  const judged = await answer(judging);
  await judging.close();
  const open = await start();
  const unjudged = await answer(open);
  const heard = tap.bytes().length;
  tap.muted = true;
  const lost = post(open.url);
  await until(() => tap.bytes().subarray(heard).includes('receipt'));
  // The relay dials again at once, and must hear nothing before it stops.
  tap.cut();
  await lost;
  await open.close();
  tap.muted = false;

  const relay = await start('forbid (principal, action, resource);');
  const trust = { ...relay.clientTrust, directory: undefined };
  const read = () => relay.data.store.entries(0n, 100);
  const isRecovered = (entry) => Buffer.from(entry).includes('receipt_recovered');
  await until(async () => (await read()).some(isRecovered));
  const entries = await read();
  const at = entries.findIndex(isRecovered);
  const attestation = entries.find((entry) => entryKind(entry) === 'attestation');
  const inclusion = async (entry) =>
    new Uint8Array(
      await (await fetch(`${relay.url}/log/inclusion/${toHex(sha256(entry))}`)).arrayBuffer(),
    );
  const recovered = {
    ...decodeAttestationEntry(attestation),
    receipt: entries[at - 1],
    envelope: parseJson(entries[at]),
    inclusion: {
      attestation: await inclusion(attestation),
      receipt: await inclusion(entries[at - 1]),
      envelope: await inclusion(entries[at]),
    },
  };
  afterAll(async () => {
    await relay.close();
    tap.close();
    await enclave.close(0);
  });

  it('gives a bundle whose report and page say that no policy made the decision', async () => {
    const report = await verifyBundle(recovered, trust, { maxAgeSeconds: 3600 });
    expect(report).toMatchObject({ ok: true, facts: { decidedBy: 'recovery' } });
    expect(report.warnings.join()).toMatch(NO_POLICY);
    expect(decisionOf(report)).toMatch(NO_POLICY);
    expect(chainOf(report).links.find(({ id }) => id === 'decision').sentence).toMatch(NO_POLICY);
    const lone = await verifyActaEnvelope(entries[at], {
      keys: trust.actaKeys,
      keySource: 'trust-file',
    });
    expect(lone.warnings.join()).toMatch(NO_POLICY);
  });

  it('has told its clients which answers a policy allowed, and adds that up for many', async () => {
    expect(decisionOf(unjudged.report)).toMatch(NO_POLICY);
    expect(JSON.stringify(judged.report)).not.toMatch(/no policy/i);
    const files = [judged.bundle, unjudged.bundle, recovered].map((bundle, name) => ({
      file: String(name),
      read: () => serializeBundle(bundle),
    }));
    const report = await verifyBundles(files, trust);
    expect(report.bundles.map(({ facts }) => facts.decidedBy)).toEqual([
      'policy',
      'open-access',
      'recovery',
    ]);
    expect(decisionOf(report)).toBe('Passed for 3 of 3. No policy made 2 of them.');
  });

  it('passes a strict audit, which counts and marks each such decision', async () => {
    const rows = [];
    const onRows = (some) => void rows.push(...some.filter(({ kind }) => kind === 'receipt'));
    const { ok, counts, warnings } = await auditLog(relay.url, trust, { allowOpen: [], onRows });
    expect([ok, counts.allowedBy]).toEqual([
      true,
      { policy: 1, 'open-access': 1, recovery: 1, unnamed: 0 },
    ]);
    expect(totalsLine(counts)).toContain('Allowed by no policy: 2.');
    expect(warnings.join()).toMatch(/no policy decided on.*: 1\./);
    expect(rows.map(({ detail = '' }) => NO_POLICY.test(detail))).toEqual([false, true, true]);
  });
});

describe('an envelope that leaves a field out', async () => {
  const relay = await cheatingRelay(logSigner);
  const a = await scribe();
  const [receipt, allowed] = a.infer();
  const without = (...names) =>
    envelope({
      ...parseJson(allowed).payload,
      ...Object.fromEntries(names.map((name) => [name, undefined])),
    });
  const audit = (...entries) => auditLog(relay.serve(logOf(a.entry, entries)), scribesTrust);
  const naming = { payload_digest: parseJson(allowed).payload.payload_digest };
  afterAll(relay.close);

  it.each([
    [
      'follows a receipt and does not name it',
      [receipt, without('payload_digest')],
      'ACTA_DIGEST_MISMATCH',
    ],
    [
      'allows a request, and has no receipt and no digest',
      [without('payload_digest')],
      'NOT_IN_LOG',
    ],
    [
      "has a mode that is no gateway's",
      [envelope({ decision: 'allow', mode: null })],
      'NOT_IN_LOG',
    ],
    ['says that it was served', [envelope({ decision: 'allow', served: true })], 'NOT_IN_LOG'],
    ['names a missing receipt, and denies', [envelope(naming)], 'NOT_IN_LOG'],
    [
      'names a missing receipt, and decides nothing',
      [envelope({ ...naming, type: 'a:b', decision: undefined })],
      'NOT_IN_LOG',
    ],
  ])('is rejected if it %s', async (_, entries, code) => {
    expect((await audit(entries)).code).toBe(code);
  });

  it('counts as decided by no policy if it names none, whatever its reason', async () => {
    const fields = { ...parseJson(allowed).payload, reason: 'policy_permit' };
    const { counts, warnings } = await audit(receipt, envelope(fields));
    expect(counts.allowedBy).toMatchObject({ policy: 0, unnamed: 1 });
    expect(warnings.join()).toContain('names no policy: 1');
  });
});
