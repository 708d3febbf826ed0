// The client package's #crypto under Node. Ed25519 stays with noble: OpenSSL accepts small-order keys.
import type { CryptoBackend } from './backend.js';
import { openssl } from './native-openssl.js';
import { backend as portable } from './portable.js';

export { hpkeParts } from './portable.js';

export const backend: CryptoBackend = { ...portable, ...openssl };
