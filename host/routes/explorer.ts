// The log explorer: a page, and what it needs besides the routes of the log and the directory.
import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { encodeAttestationEntry } from '../../protocol/attestation.js';
import { toHex } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { toJwk } from '../../protocol/crypto/jwk.js';
import { serializeTrust, type Trust } from '../../verifier/trust.js';
import { json, type Reply, type Route } from '../http/router.js';
import type { Fleet } from '../upstream/fleet.js';

/** A page carries the rest of its policy itself. This part counts only in a header. */
const NO_FRAMES = { 'Content-Security-Policy': "frame-ancestors 'none'" };

/** Relative, for a relay behind a path prefix. */
const TO_EXPLORER: Reply = {
  status: 302,
  type: 'text/plain',
  body: '',
  headers: { Location: 'explorer' },
};

export function explorerRoutes(
  fleet: Fleet,
  trust: Trust,
  { tryBox }: { tryBox?: boolean | undefined },
): Route[] {
  const overview = (): Reply =>
    json({
      logKeys: trust.logKeys.map(toJwk),
      releaseKeys: trust.releaseKeys?.map(toJwk) ?? [],
      enclaves: fleet
        .connected()
        .map(({ enclave }) => toHex(sha256(encodeAttestationEntry(enclave.attestation)))),
    });

  return [
    { method: 'GET', path: /^\/$/, handle: () => TO_EXPLORER },
    { method: 'GET', path: /^\/explorer\/?$/, handle: page(tryBox ? 'explorer-dev' : 'explorer') },
    { method: 'GET', path: /^\/explorer\/overview$/, handle: overview },
    ...(tryBox ? developmentRoutes(trust) : []),
  ];
}

/** A trust file or a verifier from the relay proves nothing, so only a simulator hands them out. */
function developmentRoutes(trust: Trust): Route[] {
  const trustFile: Reply = { type: 'application/json', body: serializeTrust(trust) };
  return [
    { method: 'GET', path: /^\/explorer\/trust\.json$/, handle: () => trustFile },
    { method: 'GET', path: /^\/explorer\/verify\.html$/, handle: page('verify') },
    { method: 'GET', path: /^\/explorer\/chat$/, handle: page('chat-dev') },
  ];
}

function page(name: string): () => Promise<Reply> {
  let body: Uint8Array | undefined;
  return async () => {
    body ??= await readFile(createRequire(import.meta.url).resolve(`#page/${name}`));
    return { type: 'text/html; charset=utf-8', body, headers: NO_FRAMES };
  };
}
