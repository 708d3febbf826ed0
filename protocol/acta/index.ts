// Acta signed decision receipts (draft-farley-acta-signed-receipts-04): the public interface.
export { type Action, actionRef } from './action-ref.js';
export { type ActaAlgorithm, type ActaSigner, createSigner } from './algorithms.js';
export { checkLink, envelopeHash, linkTo } from './chain.js';
export { commitFields, type Disclosure } from './commitment.js';
export {
  type AgentOptions,
  agentCredentials,
  apiKeyCredentials,
  type Credentials,
} from './credentials.js';
export { parseDisclosures, verifyDisclosures } from './disclosure.js';
export { thumbprint } from './dpop.js';
export {
  type ActaEnvelope,
  type ActaFields,
  type ActaPayload,
  checkAge,
  parseEnvelope,
  signEnvelope,
  verifyEnvelope,
} from './envelope.js';
export { parseJwks, toJwks } from './jwks.js';
export { type ActaKey, issuerId } from './keys.js';
export { agentId, type Manifest, signManifest, verifyManifests } from './manifest.js';
export { generatePrivateJwk, signerFromJwk } from './private-key.js';
export { TIERS, type Tier } from './receipt-types.js';
