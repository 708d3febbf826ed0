// SHA-256 fingerprints of the DER of the vendors' root certificates.
import type { PlatformName } from '../../protocol/attestation.js';
import { AWS_NITRO_ROOT } from '../../protocol/nitro/root.js';

export const VENDOR_ROOTS: Readonly<Record<PlatformName, string>> = {
  nitro: AWS_NITRO_ROOT,
  /** Intel SGX Root CA. */
  tdx: '44a0196b2b99f889b8e149e95b807a350e7424964399e885a7cbb8ccfab674d3',
  /** Confidential Space Root CA. */
  'confidential-space': '148b293821bb0c6a317f413c8ba475814091cb22d49b9e3c94198db8e8f86c39',
};
