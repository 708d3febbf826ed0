// For each subpath whose examples are run: the values that they may use without defining them.
// Plain JavaScript, because Node runs it beside them. The compiler infers the types from the package.
import * as Acta from 'airlock-tee/acta';
import * as Air from 'airlock-tee/air';
import * as Cose from 'airlock-tee/cose';
import { ed25519Signer, randomBytes, sha256 } from 'airlock-tee/crypto';
import * as Ehbp from 'airlock-tee/ehbp';
import * as Kt from 'airlock-tee/kt';
import * as Mmr from 'airlock-tee/mmr';

const utf8 = (text) => new TextEncoder().encode(text);
const newSigner = () => ed25519Signer(randomBytes(32));

function acta() {
  const jwk = Acta.generatePrivateJwk('EdDSA');
  const signer = Acta.signerFromJwk(jwk);
  const issued_at = new Date().toISOString();
  const fields = { type: 'protectmcp:decision', tool_name: 'search', decision: 'allow', issued_at };
  const previous = Acta.signEnvelope(fields, signer);
  const { fields: hidden, disclosures } = Acta.commitFields(fields, ['tool_name']);
  const link = Acta.linkTo(Acta.envelopeHash(previous));
  const envelope = Acta.signEnvelope({ ...hidden, ...link }, signer);
  const jwksText = JSON.stringify(Acta.toJwks([signer]));
  return {
    signer,
    publicKey: signer.publicKey,
    keys: Acta.parseJwks(jwksText),
    fields,
    previous,
    envelope,
    disclosures,
    jwksText,
    keyText: JSON.stringify(jwk),
    envelopeText: JSON.stringify(envelope),
    disclosuresText: JSON.stringify(disclosures),
    manifestText: JSON.stringify(Acta.signManifest({ version: '1.0.0', createdAt: 0 }, signer)),
  };
}

function air() {
  const signer = newSigner();
  const [nonce, modelHash, responseBytes] = [randomBytes(16), randomBytes(32), utf8('{}')];
  const [pcr0, pcr1, pcr2] = [randomBytes(48), randomBytes(48), randomBytes(48)];
  /** @type {Air.AirClaims} */
  const claims = {
    iss: 'example',
    iat: Math.floor(Date.now() / 1000),
    cti: Air.newCti(randomBytes),
    eat_nonce: nonce,
    model_id: 'spam-classifier',
    model_version: '1',
    model_hash: modelHash,
    request_hash: randomBytes(32),
    response_hash: sha256(responseBytes),
    attestation_doc_hash: randomBytes(32),
    enclave_measurements: { measurement_type: 'nitro-pcr', pcr0, pcr1, pcr2 },
    policy_version: '1',
    sequence_number: 1n,
    execution_time_ms: 1n,
    memory_peak_mb: 1n,
    security_mode: 'production',
  };
  const [receipt, store] = [Air.emitReceipt(claims, signer), Air.memoryReplayStore()];
  const { publicKey } = signer;
  return { signer, publicKey, claims, receipt, nonce, modelHash, responseBytes, store };
}

function cose() {
  const signer = newSigner();
  const [protectedBytes, payload] = [Uint8Array.of(0xa1, 0x01, 0x27), utf8('hello')];
  const signature = signer.sign(Cose.toBeSigned(protectedBytes, payload));
  const parts = { protectedBytes, payload, signature };
  return { ...parts, signer, message: Cose.encodeSign1({ ...parts, unprotected: new Map() }) };
}

function crypto() {
  const [es256, message] = [Acta.createSigner('ES256', randomBytes(32)), utf8('hello')];
  const { publicKey } = es256;
  return { signer: newSigner(), message, publicKey, signature: es256.sign(message) };
}

async function ehbp() {
  const recipient = await Ehbp.generateRecipient();
  const { publicKey } = recipient;
  const [plaintext, nonce] = [utf8('{}'), randomBytes(Ehbp.RESPONSE_NONCE_BYTES)];
  const { secret } = await Ehbp.sealRequest(publicKey, plaintext);
  const body = await Ehbp.sealResponse(secret, nonce, plaintext);
  return { recipient, publicKey, plaintext, secret, nonce, body };
}

async function mmr() {
  const [signer, entry] = [newSigner(), utf8('third')];
  /** @type {Uint8Array[]} */
  const nodes = [];
  let latest = Mmr.EMPTY_ACCUMULATOR;
  for (const each of [utf8('first'), utf8('second'), entry, utf8('fourth')]) {
    const grown = Mmr.appendLeaf(latest, Mmr.leafHash(each));
    latest = grown.accumulator;
    nodes.push(...grown.nodes);
  }
  /** @type {Mmr.NodeReader} */
  const read = async (indices) => indices.map((index) => nodes[Number(index)]);
  const trusted = await Mmr.readAccumulator(read, 3n);
  const proof = await Mmr.proveConsistency(read, trusted.size, latest.size);
  const included = await Mmr.proveInclusion(read, Mmr.leafIndex(2n), latest.size);
  const seal = Mmr.sealPeak(included.peak, signer);
  return {
    signer,
    logKeys: [signer],
    entry,
    nodes,
    read,
    trusted,
    latest,
    proof,
    consistencyReceipt: Mmr.signConsistencyReceipt([proof], latest, signer),
    inclusionReceipt: Mmr.encodeInclusionReceipt(included.proof, seal),
  };
}

/**
 * The kind of log that an example needs, by the third party that it speaks of.
 * @returns {Kt.Deployment}
 */
function deploymentFor(code, key) {
  if (/\bmanager\b/.test(code)) return { mode: 'thirdPartyManagement', leafPublicKey: key };
  if (!code.includes('AuditorHead')) return { mode: 'contactMonitoring' };
  const limits = { maxAuditorLag: 60_000, auditorStartPos: 0 };
  return { mode: 'thirdPartyAuditing', auditorPublicKey: key, ...limits };
}

async function kt(code) {
  const suite = Kt.KT_128_SHA256_Ed25519;
  const [signatureKey, vrfKey, thirdKey] = [1, 2, 3].map(() => suite.generateKey(randomBytes));
  const auditorSigner = suite.signer(thirdKey);
  /** @type {Kt.Configuration} */
  const config = {
    ...deploymentFor(code, auditorSigner.publicKey),
    suite,
    signaturePublicKey: suite.signer(signatureKey).publicKey,
    vrfPublicKey: suite.vrf.prover(vrfKey).publicKey,
    maxAhead: 60_000,
    maxBehind: 300_000,
    reasonableMonitoringWindow: 86_400_000,
  };
  const log = Kt.openLog({ config, signatureKey, vrfKey, store: Kt.memoryStore() });
  const transport = Kt.logService(log);
  const connection = { config, transport, clock: Date.now };
  const [label, value] = [utf8('alice'), utf8('her key')];
  await Kt.keepFresh(log, 0);
  const { state } =
    config.mode === 'contactMonitoring'
      ? await Kt.updateLabel(connection, Kt.NEW_USER, label, value)
      : { state: Kt.NEW_USER };
  const page = await Kt.proveAudit(log, 0);
  const last = Kt.lastOf(state);
  return {
    config,
    signatureKey,
    vrfKey,
    leafKey: thirdKey,
    auditorSigner,
    log,
    manager: Kt.managerService(log),
    transport,
    connection,
    label,
    value,
    state,
    saved: Kt.encode(Kt.UserState, state),
    page,
    audited: Kt.auditPage(config, Kt.NEW_AUDITOR, page)[page.updates.length - 1],
    searchRequest: { last, label, version: undefined },
    updateRequest: { last, label, value },
    monitorRequest: { last, labels: [] },
  };
}

export const given = { acta, air, cose, crypto, ehbp, kt, mmr };
