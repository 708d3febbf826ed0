// How a caller says who it is. The draft leaves the transport open; these headers are Airlock's.
import { base64url, toHex } from '../bytes.js';
import { type Random, randomBytes } from '../crypto/index.js';
import { InputError, messageOf } from '../errors.js';
import { HEADERS } from '../http.js';
import { canonicalJson, type JsonValue } from '../json.js';
import type { Clock } from '../time.js';
import type { ActaSigner } from './algorithms.js';
import { signProof, thumbprint } from './dpop.js';
import { type Manifest, verifyManifests } from './manifest.js';

export const CREDENTIAL_HEADERS = {
  authorization: 'Authorization',
  proof: 'DPoP',
  // JSON in base64url.
  manifest: 'Acta-Manifest',
  evidence: 'Acta-Evidence',
} as const;

/** nginx refuses a longer header line by default, and Node more than 16 KB of headers in all. */
const MAX_CREDENTIAL_CHARS = 8000;

export interface OutgoingRequest {
  method: string;
  url: string;
  headers?: Record<string, string> | undefined;
}

/** Gives the headers for one request. It fits the client's `headers` option. */
export type Credentials = (request: OutgoingRequest) => Record<string, string>;

/**
 * Presents an API key. White space around it, such as a file's final newline, is no part of it.
 *
 * @example
 * ```js
 * import { readFileSync } from 'node:fs';
 * import { apiKeyCredentials, createClient } from 'airlock-tee';
 *
 * const client = createClient({
 *   url: 'http://127.0.0.1:8080',
 *   trust: readFileSync('trust.json'),
 *   headers: apiKeyCredentials(readFileSync('api.key', 'utf8')),
 * });
 * ```
 */
export function apiKeyCredentials(apiKey: string | Uint8Array): Credentials {
  const authorization = `Bearer ${bearerToken(apiKey, 'the API key')}`;
  return () => ({ [CREDENTIAL_HEADERS.authorization]: authorization });
}

/** No error quotes the secret. */
export function bearerToken(secret: string | Uint8Array, name: string): string {
  const text = ArrayBuffer.isView(secret) ? new TextDecoder().decode(secret) : (secret ?? '');
  const token = String(text).trim();
  if (/^[!-~]+$/.test(token)) return token;
  const problem = token === '' ? 'is empty' : 'must be one word of printable ASCII, on one line';
  throw new InputError('KEY_INVALID', `${name} ${problem}`);
}

export interface AgentOptions {
  /** A signed manifest, or an array of its versions with the oldest first. */
  manifest: JsonValue;
  /** The manifest's own key, or one that it binds. */
  signer: ActaSigner;
  /** Receipts about the agent from issuers that the operator trusts. */
  evidence?: JsonValue[] | undefined;
  clock?: Clock | undefined;
  random?: Random | undefined;
}

/**
 * Presents an agent's signed manifest, and proves with each request that the caller holds its key.
 *
 * @example
 * ```js
 * import { readFileSync } from 'node:fs';
 * import { agentCredentials, createClient, signerFromJwk } from 'airlock-tee';
 *
 * const read = (path) => JSON.parse(readFileSync(path, 'utf8'));
 * const headers = agentCredentials({
 *   manifest: read('manifest.json'),
 *   signer: signerFromJwk(read('agent.jwk')),
 * });
 * const client = createClient({ url: 'http://127.0.0.1:8080', trust: read('trust.json'), headers });
 * ```
 */
export function agentCredentials(options: AgentOptions): Credentials {
  const { manifest, evidence, clock = Date.now, random = randomBytes } = options;
  const { algorithm } = options.signer;
  if (algorithm === 'ML-DSA-65') {
    throw new InputError('KEY_INVALID', 'a DPoP proof needs an Ed25519 or a P-256 key');
  }
  const signer = { ...options.signer, algorithm };
  if (!speaksFor(thumbprint(signer), ownManifest(manifest))) {
    throw new InputError('KEY_INVALID', 'the manifest neither holds nor binds this key');
  }
  const standing = {
    [CREDENTIAL_HEADERS.manifest]: base64url.encode(canonicalJson(manifest)),
    ...(evidence && { [CREDENTIAL_HEADERS.evidence]: base64url.encode(canonicalJson(evidence)) }),
  };
  if (Object.values(standing).join('').length > MAX_CREDENTIAL_CHARS) {
    const message = `the manifests and evidence take over ${MAX_CREDENTIAL_CHARS} characters of headers; present fewer`;
    throw new InputError('TOO_LARGE', message);
  }
  return ({ method, url, headers }) => {
    const encapsulatedKey = new Headers(headers).get(HEADERS.encapsulatedKey) ?? undefined;
    const request = { method, url, encapsulatedKey, now: clock(), jti: toHex(random(16)) };
    return { ...standing, [CREDENTIAL_HEADERS.proof]: signProof(request, signer) };
  };
}

/** Whether the key with this thumbprint may prove possession for the agent (section 8.2). */
export function speaksFor(key: string, { publicKey, authKeys }: Manifest): boolean {
  return key === thumbprint({ algorithm: 'EdDSA', publicKey }) || authKeys.includes(key);
}

/** A fault in the caller's own manifest is bad input, not a verdict on somebody else. */
function ownManifest(json: JsonValue): Manifest {
  try {
    return verifyManifests(json);
  } catch (cause) {
    throw new InputError('KEY_INVALID', messageOf(cause), { cause });
  }
}
