import { setTimeout } from 'node:timers/promises';
import {
  NO_REGISTERS,
  parseToken,
  TOKEN_AUDIENCE,
} from '../../protocol/confidential-space/token.js';
import { type Binding, noncesOf } from '../../protocol/identity.js';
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
  return {
    name: 'confidential-space',
    securityMode: launcher.simulated ? 'evaluation' : 'production',
    attest: queued(launcher, attest, wait),
  };
}
