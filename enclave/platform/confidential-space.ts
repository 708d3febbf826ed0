import { setTimeout } from 'node:timers/promises';
import { EMPTY, fromHex } from '../../protocol/bytes.js';
import {
  NO_REGISTERS,
  parseToken,
  TOKEN_AUDIENCE,
} from '../../protocol/confidential-space/token.js';
import { InputError } from '../../protocol/errors.js';
import { type Binding, bindingOf, noncesOf } from '../../protocol/identity.js';
import { MODEL_HASH_VARIABLE } from '../../protocol/model-register.js';
import type { Evidence, Platform } from './platform.js';
import { type Device, queued, type Wait } from './queue.js';

/** The body of the launcher's `POST /v1/token`. */
export interface TokenRequest {
  audience: string;
  token_type: 'PKI';
  nonces: string[];
}

export interface Launcher extends Device {
  token(request: TokenRequest): Promise<Uint8Array>;
}

export function confidentialSpacePlatform(launcher: Launcher, wait: Wait = setTimeout): Platform {
  async function attest(binding: Binding): Promise<Evidence> {
    const nonces = noncesOf(binding);
    const bytes = await launcher.token({ audience: TOKEN_AUDIENCE, token_type: 'PKI', nonces });
    const { aud, eat_nonce, iat, exp } = parseToken(bytes).claims;
    // Evidence is published, and a token for another audience can be a credential.
    if (aud !== TOKEN_AUDIENCE || !nonces.every((nonce) => eat_nonce.includes(nonce))) {
      throw new Error('the token is not the one that was asked for');
    }
    return { bytes, measurements: NO_REGISTERS, issuedAt: iat * 1000, expiresAt: exp * 1000 };
  }
  const inTurn = queued(launcher, attest, wait);
  return {
    name: 'confidential-space',
    securityMode: launcher.simulated ? 'evaluation' : 'production',
    attest: inTurn,
    // From a token, and not from the environment, so that it is what a verifier will see.
    async openRegister() {
      const { bytes } = await inTurn(bindingOf(EMPTY, EMPTY));
      const hash = parseToken(bytes).claims.submods.container.env_override[MODEL_HASH_VARIABLE];
      if (typeof hash === 'string' && /^[\da-f]{64}$/i.test(hash))
        return { launchedFor: fromHex(hash), record: async () => {} };
      const message = `on Confidential Space, launch it with the model's hash, in hex, in ${MODEL_HASH_VARIABLE}`;
      throw new InputError('CONFIG_INVALID', message);
    },
  };
}
