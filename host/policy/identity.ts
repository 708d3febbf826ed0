// From a request's headers to an agent and its tier (sections 7 and 8).
import { CREDENTIAL_HEADERS, speaksFor } from '../../protocol/acta/credentials.js';
import { type Proof, type ProofTarget, verifyProof } from '../../protocol/acta/dpop.js';
import { compareVersions, type Manifest, verifyManifests } from '../../protocol/acta/manifest.js';
import type { Tier } from '../../protocol/acta/receipt-types.js';
import { base64url, equal, toHex, utf8 } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { InputError, parseAs, VerificationError } from '../../protocol/errors.js';
import { type JsonValue, parseJson } from '../../protocol/json.js';
import { isEvidenced } from './evidence.js';
import { type Agent, ANONYMOUS } from './question.js';
import { Recent } from './recent.js';
import { proofMemory, refuseReplay } from './replay.js';
import type { Settings } from './settings.js';

const MAX_AGENTS = 50_000;

export interface Presentation extends ProofTarget {
  header(name: string): string | undefined;
}

export interface Identified {
  agent: Agent;
  proof?: Proof;
}

/** Throws if the caller presents something that does not hold. */
export type Identify = (request: Presentation, settings: Settings, now: number) => Identified;

export function identifier(): Identify {
  const isFresh = proofMemory();
  const newest = new Recent<Pick<Manifest, 'version' | 'hash'>>(MAX_AGENTS);

  /** An old manifest may bind a key that the agent has since withdrawn. */
  function checkCurrent({ publicKey, version, hash }: Manifest): void {
    const known = newest.get(toHex(publicKey));
    if (known && known.hash !== hash && compareVersions(version, known.version) <= 0) {
      const message = `the agent has presented another manifest, with version ${known.version}`;
      throw new VerificationError('ACTA_MANIFEST_INVALID', message);
    }
    newest.set(toHex(publicKey), { version, hash });
  }

  return (request, settings, now) => {
    const authorization = request.header(CREDENTIAL_HEADERS.authorization) ?? '';
    // Another scheme is another layer's. With no API keys to match, a token is an SDK's placeholder.
    if (/^Bearer\b/i.test(authorization) && settings.apiKeys.length > 0) {
      const key = findApiKey(authorization, settings);
      if (key === undefined) throw new InputError('UNAUTHORIZED', 'the API key is not known');
      return { agent: { id: `key:${key.name}`, tier: 'privileged' } };
    }
    const manifests = jsonHeader(request, CREDENTIAL_HEADERS.manifest);
    if (manifests === undefined) return { agent: ANONYMOUS };
    const token = request.header(CREDENTIAL_HEADERS.proof);
    if (token === undefined) refuseProof('a manifest needs a DPoP proof');
    const proof = verifyProof(token, request, now);
    const manifest = verifyManifests(manifests);
    if (!speaksFor(proof.thumbprint, manifest)) refuseProof("the DPoP key is not the agent's");
    if (!isFresh(proof, now)) refuseReplay();
    checkCurrent(manifest);
    const tier = tierOf(manifest, jsonHeader(request, CREDENTIAL_HEADERS.evidence), settings, now);
    return { agent: { id: manifest.id, tier, manifestVersion: manifest.version }, proof };
  };
}

/** Compares hashes, so the time that it takes says nothing of a key. */
export function findApiKey(
  authorization: string,
  settings: Settings,
): Settings['apiKeys'][number] | undefined {
  const key = /^Bearer +(\S+)$/i.exec(authorization)?.[1];
  const hash = key === undefined ? undefined : sha256(utf8(key));
  return hash && settings.apiKeys.find((known) => equal(known.sha256, hash));
}

function tierOf(
  { publicKey, version }: Manifest,
  evidence: JsonValue | undefined,
  settings: Settings,
  now: number,
): Tier {
  const grant = settings.grants.find((granted) => equal(granted.publicKey, publicKey));
  if (grant && compareVersions(version, grant.minVersion) < 0) {
    const message = `the operator requires version ${grant.minVersion} of this manifest`;
    throw new VerificationError('ACTA_MANIFEST_INVALID', message);
  }
  if (grant) return 'privileged';
  const receipts = Array.isArray(evidence) ? evidence : [];
  return isEvidenced(receipts, publicKey, settings.evidence, now) ? 'evidenced' : 'signed-known';
}

function jsonHeader(request: Presentation, name: string): JsonValue | undefined {
  const text = request.header(name);
  if (text === undefined) return undefined;
  return parseAs('ACTA_MANIFEST_INVALID', `the ${name} header`, () =>
    parseJson(base64url.decode(text)),
  );
}

function refuseProof(message: string): never {
  throw new VerificationError('ACTA_PROOF_INVALID', message);
}
