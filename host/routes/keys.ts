import { attestationToJson } from '../../protocol/attestation.js';
import { encodeKeyConfig, KEY_CONFIG_TYPE } from '../../protocol/ehbp/key-config.js';
import { CHALLENGE_BYTES } from '../../protocol/identity.js';
import { hexInput } from '../http/inputs.js';
import { type Call, json, type Reply, type Route } from '../http/router.js';
import type { Fleet } from '../upstream/fleet.js';
import { wantedBy } from './models.js';

/** The routes that give out keys, and the evidence for them. */
export function keyRoutes(fleet: Fleet): Route[] {
  async function attestation(call: Call): Promise<Reply> {
    const text = call.query.get('challenge');
    const challenge = text === null ? undefined : hexInput('challenge', text, CHALLENGE_BYTES);
    const [{ session, enclave }] = fleet.ranked(wantedBy(call));
    const evidence = challenge ? await session.challenge(challenge) : enclave.attestation.evidence;
    return json(attestationToJson({ ...enclave.attestation, evidence }));
  }

  function hpkeKeys(call: Call): Reply {
    const [{ enclave }] = fleet.ranked(wantedBy(call));
    return {
      type: KEY_CONFIG_TYPE,
      body: encodeKeyConfig(enclave.identity.encryption_key),
    };
  }

  return [
    { method: 'GET', path: /^\/attestation$/, handle: attestation },
    { method: 'GET', path: /^\/\.well-known\/hpke-keys$/, handle: hpkeKeys },
  ];
}
