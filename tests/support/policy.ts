import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { base58 } from '@scure/base';
import { agentCredentials, agentId, signManifest } from '../../protocol/acta/index.js';
import { toHex, utf8 } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { parseJson } from '../../protocol/json.js';
import { entryKind } from '../../protocol/log-entry.js';
import { newSigner } from './acta.js';

export const PERMIT_ALL = 'permit (principal, action, resource);';
export const permitTier = (tier) => `permit (principal in Tier::"${tier}", action, resource);`;
export const apiKeyEntry = (name, key, more = {}) => ({
  name,
  sha256: toHex(sha256(utf8(key))),
  ...more,
});

/** Fills `folder` with main.cedar and access.json, and gives it back. */
export function writePolicy(folder, cedar, settings = {}) {
  writeFileSync(join(folder, 'main.cedar'), cedar);
  writeFileSync(join(folder, 'access.json'), JSON.stringify(settings));
  return folder;
}

export function newAgent(clock = Date.now) {
  const signer = newSigner();
  const sign = (fields) => signManifest({ version: '1.0.0', createdAt: 0, ...fields }, signer);
  const manifest = sign();
  return {
    signer,
    sign,
    manifest,
    id: agentId(signer.publicKey),
    publicKey: base58.encode(signer.publicKey),
    credentials: (options) => agentCredentials({ manifest, signer, clock, ...options }),
  };
}

/** Every envelope in a relay's log, in order. */
export async function loggedEnvelopes({ data }) {
  const entries = await data.store.entries(0n, 100_000);
  return entries
    .filter((entry) => entryKind(entry) === 'envelope')
    .map((entry) => parseJson(entry));
}
