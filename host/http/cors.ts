// Lets pages of the origins that the operator lists call the relay (Fetch Standard, section 3.3).
// No cookie is ever allowed: a page presents its credentials in headers, as any caller does.
import type { IncomingMessage } from 'node:http';
import { CREDENTIAL_HEADERS } from '../../protocol/acta/credentials.js';
import { InputError } from '../../protocol/errors.js';
import { HEADERS } from '../../protocol/http.js';

const EXPOSED = [
  HEADERS.responseNonce,
  HEADERS.receipt,
  HEADERS.envelope,
  HEADERS.attestation,
  HEADERS.receiptInclusion,
  HEADERS.envelopeInclusion,
  HEADERS.logStep,
  HEADERS.jsonLength,
  HEADERS.stream,
  'Retry-After',
  'WWW-Authenticate',
].join(', ');

/** The star admits a caller's own headers too. It does not cover Authorization. */
const ALLOWED = [
  'Content-Type',
  HEADERS.encapsulatedKey,
  HEADERS.enclave,
  HEADERS.nonce,
  HEADERS.logPosition,
  HEADERS.trailer,
  HEADERS.jsonLength,
  ...Object.values(CREDENTIAL_HEADERS),
  '*',
].join(', ');

const PREFLIGHT_SECONDS = 600;

/** `open` is whether the route is one that other origins may call at all. */
export function corsHeaders(
  origins: readonly string[],
  { headers: { origin } }: IncomingMessage,
  open: boolean,
): Record<string, string> {
  if (origins.length === 0) return {};
  // Also where the origin is refused, or a cache would hand that reply to one that is listed.
  const vary = { Vary: 'Origin' };
  if (!open || origin === undefined || !origins.includes(origin)) return vary;
  return {
    ...vary,
    'Access-Control-Allow-Origin': origin,
    'Access-Control-Expose-Headers': EXPOSED,
  };
}

export function isPreflight({ method, headers }: IncomingMessage): boolean {
  return method === 'OPTIONS' && 'origin' in headers && 'access-control-request-method' in headers;
}

/** `granted` is what {@link corsHeaders} gave for this request. */
export function preflightHeaders(granted: Record<string, string>): Record<string, string> {
  if (!('Access-Control-Allow-Origin' in granted)) {
    throw new InputError(
      'FORBIDDEN',
      "--cors does not list this origin, or the route is the operator's",
    );
  }
  return {
    'Access-Control-Allow-Methods': 'GET, HEAD, POST',
    'Access-Control-Allow-Headers': ALLOWED,
    'Access-Control-Max-Age': String(PREFLIGHT_SECONDS),
  };
}
