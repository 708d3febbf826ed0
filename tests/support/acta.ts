import { createSigner } from '../../protocol/acta/algorithms.js';
import { envelopeHash, linkTo } from '../../protocol/acta/chain.js';
import { signEnvelope } from '../../protocol/acta/envelope.js';
import { issuerId } from '../../protocol/acta/keys.js';
import { toHex } from '../../protocol/bytes.js';
import { randomBytes } from '../../protocol/crypto/index.js';
import { canonicalJson } from '../../protocol/json.js';

export const NOON = Date.parse('2026-06-01T12:00:00Z');
export const newSigner = (algorithm = 'EdDSA') => createSigner(algorithm, randomBytes(32));

export const decision = (fields = {}) => ({
  type: 'protectmcp:decision',
  tool_name: 'deploy',
  decision: 'allow',
  issued_at: new Date(NOON).toISOString(),
  ...fields,
});

/** Signs whatever it is given, as a careless or dishonest issuer would. */
export function signAnything(fields, signer, kid = issuerId(signer.publicKey)) {
  const payload = { issuer_id: kid, ...fields };
  const sig = toHex(signer.sign(canonicalJson(payload)));
  return { payload, signature: { alg: signer.algorithm, kid, sig } };
}

export function chainOf(signers) {
  const chain = [];
  for (const signer of signers) {
    const last = chain.at(-1);
    chain.push(signEnvelope(decision(linkTo(last && envelopeHash(last))), signer));
  }
  return chain;
}
