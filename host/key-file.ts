import { createPrivateKey } from 'node:crypto';
import type { ActaSigner } from '../protocol/acta/algorithms.js';
import type { ActaKey } from '../protocol/acta/keys.js';
import { signerFromJwk } from '../protocol/acta/private-key.js';
import { AirlockError, InputError, messageOf } from '../protocol/errors.js';
import { parseJson } from '../protocol/json.js';

/** Reads a private JWK, or a PEM key on Ed25519 or P-256. `path` is for the message. */
export function parsePrivateKey(text: string, path: string): ActaSigner & ActaKey {
  try {
    return signerFromJwk(
      text.includes('-----BEGIN')
        ? createPrivateKey(text).export({ format: 'jwk' })
        : parseJson(text),
    );
  } catch (cause) {
    // A parser's own message could quote the secret.
    const known = cause instanceof AirlockError && cause.code === 'KEY_INVALID';
    const reason = known ? cause.message : 'not a private key as a JWK or in PEM';
    const place = /^\s*\{/.test(text) && /^line \d+, column \d+/.exec(messageOf(cause));
    throw new InputError('KEY_INVALID', `${path} is ${reason}${place ? `; see ${place[0]}` : ''}`);
  }
}
