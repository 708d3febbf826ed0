import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readOrCreateSecret } from '../host/files.js';
import { InputError, messageOf } from '../protocol/errors.js';
import { authorityExtensions, type Credential, issueCertificate } from './certificates.js';

const NAME = 'SIMULATED Airlock root';
const YEAR_MS = 365 * 24 * 60 * 60 * 1000;

/** A throwaway root, which only the simulator's own trust file names. */
export function createRoot(now: number): Credential {
  return issueCertificate({
    name: NAME,
    notBefore: now - YEAR_MS,
    notAfter: now + 20 * YEAR_MS,
    extensions: authorityExtensions(),
  });
}

/** Keeps the root in a PEM file, so that a trust file stays valid across restarts. */
export async function loadRoot(path: string, now: number): Promise<Credential> {
  const file = await readOrCreateSecret(path, () => {
    const { key, certificate } = createRoot(now);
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
