import { attestationToJson } from '../../protocol/attestation.js';
import { type NamedKey, toJwk } from '../../protocol/crypto/jwk.js';
import { encodeKeyConfig, KEY_CONFIG_TYPE } from '../../protocol/ehbp/key-config.js';
import { CHALLENGE_BYTES } from '../../protocol/identity.js';
import type { EnclaveConnection } from '../upstream/connection.js';
import { hexInput } from './inputs.js';
import { type Call, json, type Reply, type Route } from './router.js';

/** The routes that give out keys, and the evidence for them. */
export function keyRoutes(connection: EnclaveConnection, actaKey: NamedKey): Route[] {
  async function attestation({ query }: Call): Promise<Reply> {
    const text = query.get('challenge');
    const challenge = text === null ? undefined : hexInput('challenge', text, CHALLENGE_BYTES);
    const { session, enclave } = connection.current();
    const evidence = challenge ? await session.challenge(challenge) : enclave.attestation.evidence;
    return json(attestationToJson({ ...enclave.attestation, evidence }));
  }

  function hpkeKeys(): Reply {
    return {
      type: KEY_CONFIG_TYPE,
      body: encodeKeyConfig(connection.current().enclave.identity.encryption_key),
    };
  }

  return [
    { method: 'GET', path: /^\/attestation$/, handle: attestation },
    { method: 'GET', path: /^\/\.well-known\/hpke-keys$/, handle: hpkeKeys },
    {
      method: 'GET',
      path: /^\/\.well-known\/acta-keys\.json$/,
      handle: () => json({ keys: [toJwk(actaKey)] }),
    },
  ];
}
