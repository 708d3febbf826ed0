// Agent manifests (section 8.1). A manifest is public: it names a key, and proves nothing of who shows it.
import { base58 } from '@scure/base';
import * as v from 'valibot';
import { equal, toHex } from '../bytes.js';
import { sha256 } from '../crypto/index.js';
import { parseAs, VerificationError } from '../errors.js';
import { canonicalJson, type JsonObject } from '../json.js';
import { bytes, conform, type Schema } from '../schema.js';
import { formatTime, parseTime } from '../time.js';
import type { ActaSigner } from './algorithms.js';
import { fingerprint } from './keys.js';
import { isSignedBy, type Signed, signatureSchema, signPayload } from './signature.js';

const MANIFEST = 'scopeblind:agent-manifest';
const MAX_VERSIONS = 16;

export interface Manifest {
  id: string;
  publicKey: Uint8Array;
  version: string;
  previousVersion: string | undefined;
  /** Thumbprints (RFC 7638) of other keys that may sign the agent's DPoP proofs. */
  authKeys: readonly string[];
  /** Of the payload, in hex. One version has one hash for ever. */
  hash: string;
}

export const versionSchema: Schema<string> = v.pipe(
  v.string(),
  v.regex(/^\d{1,9}\.\d{1,9}\.\d{1,9}$/, 'expected a version such as 1.2.0'),
);

export const agentKeySchema: Schema<Uint8Array> = v.pipe(
  v.string(),
  v.regex(/^[1-9A-HJ-NP-Za-km-z]{32,44}$/, 'expected an Ed25519 public key in Base58'),
  v.transform((text) => base58.decode(text)),
  bytes(32, 32),
);

const manifestSchema = v.object({
  payload: v.object({
    type: v.literal(MANIFEST),
    id: v.string(),
    version: versionSchema,
    previous_version: v.nullish(versionSchema),
    created_at: v.pipe(v.string(), v.transform(parseTime), v.number('expected a time')),
    public_key: agentKeySchema,
    auth_key_bindings: v.optional(v.array(v.string()), []),
  }),
  signature: signatureSchema,
});

/**
 * The name of the agent that has this Ed25519 key.
 * @example
 * ```js
 * import { agentId } from 'airlock-tee/acta';
 * agentId(signer.publicKey).startsWith('sb:agent:'); // => true
 * ```
 */
export function agentId(publicKey: Uint8Array): string {
  return `sb:agent:${fingerprint(publicKey)}`;
}

/** Negative if `a` is the older version. */
export function compareVersions(a: string, b: string): number {
  const other = b.split('.');
  const differences = a.split('.').map((part, index) => Number(part) - Number(other[index]));
  return differences.find((difference) => difference !== 0) ?? 0;
}

/**
 * Signs one version of an agent's manifest with the agent's own Ed25519 key.
 * @example
 * ```js
 * import { signManifest } from 'airlock-tee/acta';
 * const manifest = signManifest({ version: '1.0.0', createdAt: Date.now() }, signer);
 * ```
 */
export function signManifest(
  fields: Pick<Manifest, 'version'> &
    Partial<Pick<Manifest, 'previousVersion' | 'authKeys'>> & { createdAt: number },
  signer: ActaSigner,
): Signed<JsonObject> {
  const id = agentId(signer.publicKey);
  const payload = {
    type: MANIFEST,
    id,
    version: fields.version,
    previous_version: fields.previousVersion ?? null,
    created_at: formatTime(fields.createdAt),
    public_key: base58.encode(signer.publicKey),
    ...(fields.authKeys?.length && { auth_key_bindings: [...fields.authKeys] }),
  };
  return signPayload(payload, signer, id);
}

/**
 * Takes one manifest, or an array of consecutive versions with the oldest first. Gives the newest.
 * @example
 * ```js
 * import { verifyManifests } from 'airlock-tee/acta';
 * const { id, version } = verifyManifests(JSON.parse(manifestText));
 * ```
 */
export function verifyManifests(json: unknown): Manifest {
  const list = [json].flat();
  if (list.length === 0 || list.length > MAX_VERSIONS) {
    reject(`a version chain holds 1 to ${MAX_VERSIONS} manifests`);
  }
  return list.map(verifyManifest).reduce((older, newer) => {
    if (!equal(older.publicKey, newer.publicKey)) reject('the versions are of different agents');
    if (newer.previousVersion !== older.version) {
      reject(`version ${newer.version} does not follow ${older.version}`);
    }
    return newer;
  });
}

function verifyManifest(json: unknown): Manifest {
  const signed = json as Signed<JsonObject>;
  const { payload, signature, hash } = parseAs('ACTA_MANIFEST_INVALID', 'the manifest', () => ({
    ...conform(manifestSchema, json),
    hash: toHex(sha256(canonicalJson(signed.payload))),
  }));
  const { id, version, public_key: publicKey, auth_key_bindings: authKeys } = payload;
  const previousVersion = payload.previous_version ?? undefined;
  // The id is derived from the key, which is what lets this one embedded key be used.
  if (id !== agentId(publicKey) || signature.kid !== id) {
    reject("the manifest's id is not that of its key");
  }
  if (!isSignedBy(signed, { algorithm: 'EdDSA', publicKey })) {
    reject('the manifest was altered, or signed by another key');
  }
  if (previousVersion !== undefined && compareVersions(previousVersion, version) >= 0) {
    reject(`version ${version} is not above ${previousVersion}`);
  }
  return { id, publicKey, version, previousVersion, authKeys, hash };
}

function reject(message: string): never {
  throw new VerificationError('ACTA_MANIFEST_INVALID', message);
}
