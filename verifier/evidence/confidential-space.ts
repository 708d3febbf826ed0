import { base64, toHex } from '../../protocol/bytes.js';
import {
  NO_REGISTERS,
  parseToken,
  TOKEN_AUDIENCE,
  type TokenClaims,
} from '../../protocol/confidential-space/token.js';
import { rs256Verify } from '../../protocol/crypto/rsa.js';
import { PolicyError, parseAs, VerificationError } from '../../protocol/errors.js';
import { type Binding, noncesOf } from '../../protocol/identity.js';
import { MODEL_HASH_VARIABLE } from '../../protocol/model-register.js';
import { CLOCK_SKEW_MS, formatTime, parseTime } from '../../protocol/time.js';
import { type Certificate, parseCertificate } from './certificate.js';
import { verifyChain } from './chain.js';
import type { EvidencePolicy, VerifiedEvidence } from './evidence.js';
import { decodePem } from './pem.js';
import { VENDOR_ROOTS } from './roots.js';
import { checkBound, checkTcbStatus } from './rules.js';

const NO_REGISTERS_WARNING =
  "A Confidential Space token has no MRTD or RTMR: a receipt's registers are zero, and trust rests on the image digest that Google attests.";

/** The token and its certificates are checked at `at`, or else at the token's own time. */
export async function verifyToken(
  token: Uint8Array,
  roots: readonly string[],
  at?: number,
): Promise<VerifiedEvidence> {
  const { claims, x5c, signedBytes, signature } = parseToken(token);
  const time = at ?? claims.iat * 1000;
  const { root, leaf } = await verifyChain(x5c.map(readX5c).reverse(), roots, time);
  if (!(await rs256Verify(signature, signedBytes, leaf.publicKey))) {
    const message = 'the token was altered, or not signed by its certificate';
    throw new VerificationError('EVIDENCE_SIG_FAILED', message);
  }
  checkDates(claims, time);

  const launched = claims.submods.container.env_override[MODEL_HASH_VARIABLE];
  const simulated = root !== VENDOR_ROOTS['confidential-space'];
  return {
    signer: simulated ? 'a simulator of Confidential Space' : "Google's attestation service",
    simulated,
    debug: isDebug(claims),
    issuedAt: claims.iat * 1000,
    notBefore: claims.nbf * 1000,
    expiresAt: claims.exp * 1000,
    platform: {
      tcbStatus: claims.tdx[0]?.gcp_attester_tcb_status ?? null,
      ratedAt: claims.iat * 1000,
      tcbDate: parseTime(claims.tdx[0]?.gcp_attester_tcb_date ?? ''),
      advisories: [],
      check(policy) {
        checkMachine(claims, policy);
        checkOverrides(claims, policy);
      },
    },
    warnings: [NO_REGISTERS_WARNING],
    measurements: { image_digest: claims.submods.container.image_digest },
    launchedFor: launched === undefined ? undefined : String(launched),
    pinsCode: (names) => names.includes('image_digest'),
    measurementType: NO_REGISTERS.measurement_type,
    register: (name) => NO_REGISTERS[name] && toHex(NO_REGISTERS[name]),
    checkBinding: (binding) => checkBinding(claims, binding),
  };
}

/** RFC 7515 asks for base64. Google's earlier tokens hold PEM. */
export function readX5c(text: string): Certificate {
  return parseCertificate(
    parseAs('CERT_MALFORMED', 'a certificate', () =>
      text.startsWith('-') ? decodePem(text, 'CERTIFICATE') : base64.decode(text),
    ),
  );
}

function isDebug({ dbgstat }: TokenClaims): boolean {
  return dbgstat !== 'disabled-since-boot';
}

function checkDates({ nbf, exp }: TokenClaims, at: number): void {
  if (at < nbf * 1000 - CLOCK_SKEW_MS) {
    const message = `the token starts at ${formatTime(nbf * 1000)}, after ${formatTime(at)}`;
    throw new VerificationError('TOKEN_NOT_YET_VALID', message);
  }
  if (at >= exp * 1000) {
    const message = `the token ended at ${formatTime(exp * 1000)}, before ${formatTime(at)}`;
    throw new VerificationError('TOKEN_EXPIRED', message);
  }
}

function checkMachine(claims: TokenClaims, policy: EvidencePolicy): void {
  const { swname, hwmodel, secboot, submods, tdx } = claims;
  const refuse = (message: string): PolicyError =>
    new PolicyError('PLATFORM_NOT_ACCEPTED', message);
  if (swname !== 'CONFIDENTIAL_SPACE')
    throw refuse(`the VM runs ${swname}, not Confidential Space`);
  if (hwmodel !== 'GCP_INTEL_TDX') throw refuse(`the hardware is ${hwmodel}, not Intel TDX`);
  if (!secboot) throw refuse('the VM did not use Secure Boot');
  // A debug image has no support attributes, and gets this far only if debug mode is allowed.
  if (!isDebug(claims) && !submods.confidential_space.support_attributes.includes('STABLE')) {
    const advice = 'Google withdraws that as an image ages, so recreate the VM';
    throw refuse(
      `the Confidential Space image is not one that Google supports as STABLE; ${advice}`,
    );
  }
  if (tdx[0] === undefined)
    throw new VerificationError('TCB_LEVEL_UNKNOWN', 'the token has no TCB status');
  checkTcbStatus(tdx[0].gcp_attester_tcb_status, [], policy);
}

/** With either, the operator could make the pinned image run other code. */
function checkOverrides({ submods }: TokenClaims, { allowEnvOverride = [] }: EvidencePolicy): void {
  const { cmd_override, env_override } = submods.container;
  if (cmd_override.length > 0) {
    throw new PolicyError('OVERRIDE_NOT_ACCEPTED', "the operator replaced the image's command");
  }
  const refused = Object.keys(env_override).filter((name) => !allowEnvOverride.includes(name));
  if (refused.length > 0) {
    const message = `the operator set ${refused.join(', ')} in the container's environment`;
    throw new PolicyError('OVERRIDE_NOT_ACCEPTED', message);
  }
}

function checkBinding({ aud, eat_nonce }: TokenClaims, binding: Binding): void {
  if (aud !== TOKEN_AUDIENCE) {
    const message = `the token is for the audience ${JSON.stringify(aud)}, not for Airlock`;
    throw new VerificationError('IDENTITY_NOT_BOUND', message);
  }
  const [key, identity] = noncesOf(binding);
  checkBound({
    signingKey: eat_nonce.includes(key),
    identity: eat_nonce.includes(identity) && eat_nonce.length === 2,
  });
}
