// The list of releases: what the holder of a release key says that enclaves may run.
import * as v from 'valibot';
import { base64url, concat, toHex, utf8 } from './bytes.js';
import { type PublicKey, type Signer, verifySignature } from './crypto/index.js';
import { parseAs, VerificationError } from './errors.js';
import { canonicalJson, type JsonValue, parseJson } from './json.js';
import { type Configuration, configurationId } from './kt/config.js';
import { base64urlBytes, conform, uint } from './schema.js';

const SIGNING_TAG = utf8('airlock-releases-v1\0');

export const RELEASE_NAME: RegExp = /^[\w.+-]{1,64}$/;

const pins = v.pipe(v.record(v.string(), v.string()), v.minEntries(1, 'pins no measurement'));

const releaseSchema = v.strictObject({
  name: v.pipe(v.string(), v.regex(RELEASE_NAME)),
  /** For each platform, the sets of registers of which an enclave must match one. */
  measurements: v.record(v.string(), v.array(pins)),
  models: v.array(v.pipe(v.string(), v.regex(/^[\da-f]{64}$/))),
  revoked: v.boolean(),
});

export type Release = v.InferOutput<typeof releaseSchema>;

const payloadSchema = v.strictObject({
  directory: v.string(),
  version: uint,
  releases: v.array(releaseSchema),
});

const signedSchema = v.strictObject({ payload: v.unknown(), signature: base64urlBytes(64, 64) });

const signedBytes = (payload: unknown): Uint8Array =>
  concat(SIGNING_TAG, canonicalJson(payload as JsonValue));

/** The list names its directory and version, so the relay cannot bring back an older one. */
export function signReleases(
  config: Configuration,
  version: number,
  releases: Release[],
  signer: Signer,
): Uint8Array {
  const payload = { directory: toHex(configurationId(config)), version, releases };
  const signature = base64url.encode(signer.sign(signedBytes(payload)));
  return canonicalJson({ payload, signature });
}

/** Reads one version of the releases label, which one of `keys` must have signed as that version. */
export function verifyReleases(
  config: Configuration,
  { version, value }: { version: number; value: Uint8Array },
  keys: readonly PublicKey[],
): Release[] {
  const subject = `version ${version} of the list of releases`;
  const { signature, message, payload } = parseAs('RELEASES_INVALID', subject, () => {
    const signed = conform(signedSchema, parseJson(value));
    const payload = conform(payloadSchema, signed.payload);
    return { signature: signed.signature, message: signedBytes(signed.payload), payload };
  });
  if (!keys.some((key) => verifySignature(key, signature, message))) {
    throw new VerificationError('RELEASES_INVALID', `no trusted release key signed ${subject}`);
  }
  if (payload.version !== version || payload.directory !== toHex(configurationId(config))) {
    const problem = `${subject} is a copy of one signed for another version or directory`;
    throw new VerificationError('RELEASES_INVALID', problem);
  }
  return payload.releases;
}
