// Section 6.7: each envelope names the hash of the whole envelope before it.
import { toHex } from '../bytes.js';
import { sha256 } from '../crypto/index.js';
import { InputError, VerificationError } from '../errors.js';
import { canonicalJson, type JsonObject } from '../json.js';
import type { ActaEnvelope } from './envelope.js';

type Linked = ActaEnvelope | { payload: JsonObject };

/**
 * The hash by which the next envelope names this one. It covers the signature too.
 * @example
 * ```js
 * import { envelopeHash } from 'airlock-tee/acta';
 * const head = envelopeHash(envelope);
 * ```
 */
export function envelopeHash(envelope: ActaEnvelope | JsonObject): Uint8Array {
  return sha256(canonicalJson(envelope));
}

/**
 * The member that links a payload to the envelope with hash `previous`. The first has none.
 * @example
 * ```js
 * import { envelopeHash, linkTo, signEnvelope } from 'airlock-tee/acta';
 * const next = signEnvelope({ ...fields, ...linkTo(envelopeHash(previous)) }, signer);
 * ```
 */
export function linkTo(previous: Uint8Array | undefined): { previousReceiptHash?: string } {
  return previous === undefined ? {} : { previousReceiptHash: `sha256:${toHex(previous)}` };
}

/** The hash that an envelope links to, in hex. Earlier revisions of the draft have no `sha256:`. */
export function readLink({ payload }: Linked): string | undefined {
  const link = payload.previousReceiptHash;
  if (link === undefined || link === null) return undefined;
  const text = typeof link === 'string' ? link : '';
  const hash = /^(?:sha256:)?([0-9a-f]{64})$/.exec(text)?.[1];
  if (hash !== undefined) return hash;
  const algorithm = /^([a-zA-Z\d][\w.+-]*):/.exec(text)?.[1] ?? 'sha256';
  if (algorithm.toLowerCase() !== 'sha256') {
    throw new InputError(
      'UNSUPPORTED_ALGORITHM',
      `previousReceiptHash uses ${algorithm.slice(0, 32)}, and only sha256 is supported`,
    );
  }
  throw new VerificationError(
    'ACTA_LINK_MALFORMED',
    'previousReceiptHash is not a SHA-256 hash in lowercase hex',
  );
}

/**
 * Throws unless the envelope links to `previous`: the hash of the envelope before, or undefined
 * where a chain must begin.
 * @example
 * ```js
 * import { checkLink, envelopeHash } from 'airlock-tee/acta';
 * checkLink(envelope, envelopeHash(previous));
 * ```
 */
export function checkLink(envelope: Linked, previous: Uint8Array | undefined): void {
  const link = readLink(envelope);
  if (link === (previous && toHex(previous))) return;
  let fault = 'links to another envelope than the one before it';
  if (link === undefined) fault = 'has no link to the one before it';
  if (previous === undefined) fault = 'links to an earlier one, which is missing';
  throw new VerificationError('ACTA_CHAIN_BROKEN', `the envelope ${fault}`);
}
