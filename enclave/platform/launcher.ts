// The Confidential Space launcher's token service: HTTP on a Unix socket inside the VM.
import { once } from 'node:events';
import { stat } from 'node:fs/promises';
import { type IncomingMessage, request } from 'node:http';
import { MAX_TOKEN_BYTES } from '../../protocol/confidential-space/token.js';
import { messageOf, ServiceError } from '../../protocol/errors.js';
import type { Launcher, TokenRequest } from './confidential-space.js';

/** Four tokens a second at most, against a quota of five. */
const GAP_MS = 250;
/** That quota is reported to be for a whole project and region, so clients get a tenth of it. */
const CLIENT_GAP_MS = 2000;

export async function openLauncher(
  socketPath: string = '/run/container_launcher/teeserver.sock',
  timeoutMs: number = 15_000,
): Promise<Launcher> {
  await stat(socketPath).catch((cause: unknown) => {
    const message = `cannot find ${socketPath}, which only a Confidential Space container has: ${messageOf(cause)}`;
    throw new ServiceError('EVIDENCE_UNAVAILABLE', message, { cause });
  });
  return {
    name: socketPath,
    simulated: false,
    gapMs: GAP_MS,
    clientGapMs: CLIENT_GAP_MS,
    async token(body) {
      const signal = AbortSignal.timeout(timeoutMs);
      return post(socketPath, body, signal).catch((error: unknown) => {
        throw signal.aborted ? new Error(`no answer within ${timeoutMs} ms`) : error;
      });
    },
  };
}

async function post(
  socketPath: string,
  body: TokenRequest,
  signal: AbortSignal,
): Promise<Uint8Array> {
  const headers = { 'content-type': 'application/json' };
  const call = request({
    socketPath,
    method: 'POST',
    path: '/v1/token',
    headers,
    signal,
    agent: false,
  });
  // A failure after the headers also ends the response, and is reported from there.
  call.on('error', () => {}).end(JSON.stringify(body));
  const [response] = (await once(call, 'response')) as [IncomingMessage];
  let answer = Buffer.alloc(0);
  for await (const chunk of response) {
    answer = Buffer.concat([answer, chunk]);
    if (answer.length > MAX_TOKEN_BYTES) throw new Error('its answer is too long');
  }
  const text = answer.toString().trim();
  if (response.statusCode === 200) return Buffer.from(text);
  throw new Error(`HTTP ${response.statusCode}: ${text.slice(0, 300)}`);
}
