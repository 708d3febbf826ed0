import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readOrCreateSecret } from '../host/files.js';
import type { PlatformName } from '../protocol/attestation.js';
import { InputError, messageOf } from '../protocol/errors.js';
import { authorityExtensions, type Credential, issueCertificate } from './certificates.js';

const NAME = 'SIMULATED Airlock root';
const YEAR_MS = 365 * 24 * 60 * 60 * 1000;

/** Each vendor's kind of key. */
const KEY_TYPES = { nitro: 'P-384', tdx: 'P-256', 'confidential-space': 'RSA' } as const;

/** Dates for a certificate that outlasts any run of the simulator. */
export function longLived(now: number): { notBefore: number; notAfter: number } {
  return { notBefore: now - YEAR_MS, notAfter: now + 20 * YEAR_MS };
}

/** A throwaway root, which only the simulator's own trust file names. */
export function createRoot(now: number, platform: PlatformName = 'nitro'): Credential {
  return issueCertificate({
    name: NAME,
    ...longLived(now),
    keyType: KEY_TYPES[platform],
    extensions: authorityExtensions(),
  });
}

/** Keeps the root in a PEM file, so that a trust file stays valid across restarts. */
export async function loadRoot(
  path: string,
  now: number,
  platform: PlatformName,
): Promise<Credential> {
  const file = await readOrCreateSecret(path, () => {
    const { key, certificate } = createRoot(now, platform);
    return `${key.export({ format: 'pem', type: 'pkcs8' })}${new X509Certificate(certificate)}`;
  });
  try {
    const pem = Buffer.from(file);
    return { name: NAME, key: createPrivateKey(pem), certificate: new X509Certificate(pem).raw };
  } catch (cause) {
    throw new InputError('KEY_INVALID', `${path} is not a simulator root: ${messageOf(cause)}`, {
      cause,
    });
  }
}
