import { attestationToJson } from '../../protocol/attestation.js';
import { encodeKeyConfig, KEY_CONFIG_TYPE } from '../../protocol/ehbp/key-config.js';
import { CHALLENGE_BYTES } from '../../protocol/identity.js';
import { hexInput } from '../http/inputs.js';
import { type Call, json, type Reply, type Route } from '../http/router.js';
import type { Fleet } from '../upstream/fleet.js';
import { offers } from '../upstream/offers.js';
import type { EnclaveSession } from '../upstream/session.js';
import { wantedBy } from './models.js';
import { Pace } from './pace.js';

/** The routes that give out keys, and the evidence for them. */
export function keyRoutes(fleet: Fleet): Route[] {
  const paces = new WeakMap<EnclaveSession, Pace>();

  function takeTurn(session: EnclaveSession, { source }: Call): Promise<void> {
    const pace = paces.get(session) ?? new Pace('fresh evidence');
    paces.set(session, pace);
    return pace.take(source);
  }

  async function attestation(call: Call): Promise<Reply> {
    const text = call.query.get('challenge');
    const challenge = text === null ? undefined : hexInput('challenge', text, CHALLENGE_BYTES);
    const rejected = call.query.get('rejected')?.split(',');
    const [{ id, session, enclave }, ...others] = offers(fleet, wantedBy(call), rejected);
    if (challenge) await takeTurn(session, call);
    // It was taken out of service while the caller waited.
    if (!session.inService) return attestation(call);
    const evidence = challenge ? await session.challenge(challenge) : enclave.attestation.evidence;
    return json({
      ...attestationToJson({ ...enclave.attestation, evidence }),
      ...(rejected && others.length > 0 && { ifRejected: id }),
    });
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
