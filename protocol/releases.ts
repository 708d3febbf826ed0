// The list of releases: what the holder of a release key says that enclaves may run.
import * as v from 'valibot';
import { base64url, concat, isZero, toHex, utf8 } from './bytes.js';
import { type PublicKey, type Signer, verifySignature } from './crypto/index.js';
import { parseAs, VerificationError } from './errors.js';
import { canonicalJson, type JsonValue, parseJson } from './json.js';
import { type Configuration, configurationId } from './kt/config.js';
import type { KnownVersion } from './kt/user/state.js';
import { base64urlBytes, conform, uint } from './schema.js';

const SIGNING_TAG = utf8('airlock-releases-v1\0');

export const RELEASE_NAME: RegExp = /^[\w.+-]{1,64}$/;

const pins = v.pipe(v.record(v.string(), v.string()), v.minEntries(1, 'pins no measurement'));

const sha256Hex = v.pipe(v.string(), v.regex(/^[\da-f]{64}$/));

const releaseSchema = v.strictObject({
  name: v.pipe(v.string(), v.regex(RELEASE_NAME)),
  /** For each platform, the sets of registers of which an enclave must match one. */
  measurements: v.record(v.string(), v.array(pins)),
  models: v.array(sha256Hex),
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

/**
 * A list is chained to those before it by the directory's commitment to each earlier version. Older
 * clients refuse a field that they do not know, and pass over a platform that they do not accept.
 * So the commitments travel as the first release's measurements for this, which is no platform.
 */
const EARLIER = 'earlier-lists';

const earlierSchema = v.array(v.strictObject({ commitment: sha256Hex }));

export interface ReleaseList {
  releases: Release[];
  /** In hex, from version 0 on. It falls short if an older program signed the list. */
  earlier: string[];
}

function withEarlier(releases: Release[], commitments: readonly Uint8Array[]): Release[] {
  const [first] = releases;
  if (!first || commitments.length === 0) return releases;
  const earlier = commitments.map((commitment) => ({ commitment: toHex(commitment) }));
  return releases.with(0, {
    ...first,
    measurements: { ...first.measurements, [EARLIER]: earlier },
  });
}

function splitEarlier(signed: Release[]): ReleaseList {
  const earlier = conform(earlierSchema, signed[0]?.measurements[EARLIER] ?? []);
  return {
    releases: signed.map(({ measurements: { [EARLIER]: _, ...measurements }, ...release }) => ({
      ...release,
      measurements,
    })),
    earlier: earlier.map(({ commitment }) => commitment),
  };
}

/**
 * The list names its directory and version, so the relay cannot bring back an older one. `earlier`
 * has the commitment of each version before it, so the relay cannot move it to another history.
 */
export function signReleases(
  config: Configuration,
  version: number,
  releases: Release[],
  signer: Signer,
  earlier: readonly Uint8Array[] = [],
): Uint8Array {
  const directory = toHex(configurationId(config));
  const payload = { directory, version, releases: withEarlier(releases, earlier) };
  const signature = base64url.encode(signer.sign(signedBytes(payload)));
  return canonicalJson({ payload, signature });
}

const invalid = (problem: string) => new VerificationError('RELEASES_INVALID', problem);

/**
 * Reads one version of the releases label, which one of `keys` must have signed as that version,
 * after each of the versions that the reader has `seen`.
 */
export function verifyReleaseList(
  config: Configuration,
  { version, value }: { version: number; value: Uint8Array },
  keys: readonly PublicKey[],
  seen: readonly KnownVersion[],
): ReleaseList {
  const subject = `version ${version} of the list of releases`;
  const { signature, message, payload, list } = parseAs('RELEASES_INVALID', subject, () => {
    const signed = conform(signedSchema, parseJson(value));
    const payload = conform(payloadSchema, signed.payload);
    const list = splitEarlier(payload.releases);
    return { signature: signed.signature, message: signedBytes(signed.payload), payload, list };
  });
  if (!keys.some((key) => verifySignature(key, signature, message))) {
    throw invalid(`no trusted release key signed ${subject}`);
  }
  if (payload.version !== version || payload.directory !== toHex(configurationId(config))) {
    throw invalid(`${subject} is a copy of one signed for another version or directory`);
  }
  for (const { version: other, commitment } of seen) {
    const signed = list.earlier[other];
    if (signed === undefined || isZero(commitment) || signed === toHex(commitment)) continue;
    const fork = 'its signer was shown a fork of the directory';
    throw invalid(`${subject} was signed after another version ${other}: ${fork}`);
  }
  return list;
}

/** For a reader who has seen no other version. */
export function verifyReleases(
  config: Configuration,
  found: { version: number; value: Uint8Array },
  keys: readonly PublicKey[],
): Release[] {
  return verifyReleaseList(config, found, keys, []).releases;
}
