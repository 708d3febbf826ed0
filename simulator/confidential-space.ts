import { sign } from 'node:crypto';
import type { Launcher, TokenRequest } from '../enclave/platform/confidential-space.js';
import { base64, base64url, utf8 } from '../protocol/bytes.js';
import { TOKEN_ISSUER } from '../protocol/confidential-space/token.js';
import type { Clock } from '../protocol/time.js';
import { type Credential, issueCertificate, leafExtensions } from './certificates.js';
import { longLived } from './root.js';

const TOKEN_LIFE_SECONDS = 3600;

/** The launcher and Google's service in one. Its tokens have the real format, under another root. */
export function simulatedLauncher(
  root: Credential,
  imageDigest: string,
  clock: Clock,
  env?: Record<string, string>,
): Launcher {
  const leaf = issueCertificate(
    {
      name: 'SIMULATED Confidential Space leaf',
      ...longLived(clock()),
      extensions: leafExtensions(),
    },
    root,
  );
  return {
    name: 'the simulated launcher',
    simulated: true,
    gapMs: 0,
    token: async (request) =>
      signToken(tokenClaims(request, imageDigest, clock(), env), [leaf, root]),
  };
}

/** What Google says of a production image on TDX. */
export function tokenClaims(
  { audience, nonces }: TokenRequest,
  imageDigest: string,
  now: number,
  env?: Record<string, string>,
): object {
  const iat = Math.floor(now / 1000);
  return {
    iss: TOKEN_ISSUER,
    sub: 'SIMULATED',
    aud: audience,
    iat,
    nbf: iat,
    exp: iat + TOKEN_LIFE_SECONDS,
    eat_nonce: nonces.length === 1 ? nonces[0] : nonces,
    secboot: true,
    hwmodel: 'GCP_INTEL_TDX',
    swname: 'CONFIDENTIAL_SPACE',
    dbgstat: 'disabled-since-boot',
    tdx: { gcp_attester_tcb_status: 'UpToDate' },
    submods: {
      confidential_space: { support_attributes: ['LATEST', 'STABLE', 'USABLE'] },
      container: { image_digest: imageDigest, restart_policy: 'Never', env_override: env },
    },
  };
}

/** `chain` starts at the signer. */
export function signToken(
  claims: object,
  chain: [Credential, ...Credential[]],
  header: object = {},
): Uint8Array {
  const x5c = chain.map(({ certificate }) => base64.encode(certificate));
  const signed = [{ alg: 'RS256', typ: 'JWT', x5c, ...header }, claims]
    .map((part) => base64url.encode(utf8(JSON.stringify(part))))
    .join('.');
  return utf8(`${signed}.${base64url.encode(sign('sha256', utf8(signed), chain[0].key))}`);
}
