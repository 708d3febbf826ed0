import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { describe, expect, it, onTestFinished } from 'vitest';
import { confidentialSpacePlatform } from '../../../enclave/platform/confidential-space.js';
import { openLauncher } from '../../../enclave/platform/launcher.js';
import { toHex } from '../../../protocol/bytes.js';
import { sha256 } from '../../../protocol/crypto/index.js';
import { signToken, tokenClaims } from '../../../simulator/confidential-space.js';
import { createRoot } from '../../../simulator/root.js';
import { rejectionOf } from '../../support/errors.js';
import { filled } from '../../support/receipts.js';
import { useScratch } from '../../support/scratch.js';

const scratch = useScratch();
const NOW = Date.UTC(2026, 0, 1);
const signer = createRoot(NOW, 'confidential-space');
const BINDING = { signingKey: filled(32, 4), identityDigest: filled(32, 5), challenge: undefined };
const tokenFor = (request) =>
  signToken(tokenClaims(request, `sha256:${'ab'.repeat(32)}`, NOW), [signer]);

function isValid({ audience, token_type, nonces = [], ...unknown }) {
  const fits = nonces.length <= 6 && nonces.every(({ length }) => length >= 10 && length <= 74);
  return fits && audience?.length <= 512 && token_type && Object.keys(unknown).length === 0;
}

/** The launcher with its documented rules, on a clock that only the driver's pauses advance. */
async function launch({ faults = [], timeoutMs } = {}) {
  const calls = [];
  let now = 0;
  const server = createServer(async (request, response) => {
    const body = await json(request);
    const overQuota = calls.filter(({ at }) => now - at < 1000).length >= 5;
    calls.push({ at: now, body, overQuota });
    if (request.method !== 'POST' || request.url !== '/v1/token') response.writeHead(404).end();
    else if (!isValid(body)) response.writeHead(400).end('failed to parse POST body');
    else if (overQuota) response.writeHead(429).end('quota exceeded');
    else if (faults.length > 0) faults.shift()(response, body);
    else response.end(tokenFor(body));
  });
  const path = join(scratch.folder(), 'teeserver.sock');
  await once(server.listen(path), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const platform = confidentialSpacePlatform(await openLauncher(path, timeoutMs), async (ms) => {
    now += ms;
  });
  return { platform, calls, path };
}

describe('the Confidential Space driver', () => {
  it('asks for a PKI token with K and I, and takes its times from the token', async () => {
    const { platform, calls } = await launch();
    expect(await platform.attest(BINDING)).toMatchObject({
      issuedAt: NOW,
      expiresAt: NOW + 3_600_000,
    });
    expect(platform.securityMode).toBe('production');
    expect(calls.map(({ body }) => body)).toEqual([
      {
        audience: 'urn:airlock:attestation:v1',
        token_type: 'PKI',
        nonces: [toHex(sha256(BINDING.signingKey)), toHex(BINDING.identityDigest)],
      },
    ]);
  });

  it('stays within the quota under a flood of challenges, and still renews', async () => {
    const { platform, calls } = await launch();
    const challenge = { ...BINDING, challenge: filled(32, 6) };
    const flood = Array.from({ length: 40 }, () => rejectionOf(platform.attest(challenge)));
    expect(await rejectionOf(platform.attest(BINDING))).toBeNull();
    expect(await Promise.all(flood)).toEqual([
      ...Array(16).fill(null),
      ...Array(24).fill('RATE_LIMITED'),
    ]);
    expect(calls.map(({ overQuota }) => overQuota)).toEqual(Array(17).fill(false));
    // Sixteen challenges, two seconds apart.
    expect(calls.at(-1).at).toBeGreaterThanOrEqual(30_000);
    expect(await rejectionOf(platform.attest(challenge))).toBeNull();
  });

  it.each([
    ...[400, 429, 500].map((status) => [
      `HTTP ${status}: why`,
      (to) => to.writeHead(status).end('why'),
    ]),
    ['hang up', (to) => to.destroy()],
    ['aborted', (to) => to.write('eyJ', () => to.destroy())],
    ['malformed', (to) => to.end('<html>')],
    ['too long', (to) => to.end('x'.repeat(70_000))],
    ['not the one', (to, body) => to.end(tokenFor({ ...body, audience: 'other' }))],
    ['not the one', (to, body) => to.end(tokenFor({ ...body, nonces: ['0123456789'] }))],
  ])('tries three times on "%s", and then names the socket', async (reason, fault) => {
    const { platform, path } = await launch({ faults: Array(5).fill(fault) });
    await expect(platform.attest(BINDING)).rejects.toMatchObject({
      code: 'EVIDENCE_UNAVAILABLE',
      message: expect.stringMatching(`^${path} .*${reason}`),
    });
    expect(await rejectionOf(platform.attest(BINDING))).toBeNull();
  });

  it('gives up on a launcher that never answers', async () => {
    const { platform } = await launch({ faults: Array(3).fill(() => {}), timeoutMs: 20 });
    await expect(platform.attest(BINDING)).rejects.toThrow('no answer within 20 ms');
  });

  it('names a socket that is missing', async () => {
    const path = join(scratch.folder(), 'teeserver.sock');
    await expect(openLauncher(path)).rejects.toMatchObject({
      code: 'EVIDENCE_UNAVAILABLE',
      message: expect.stringContaining(path),
    });
  });
});
