// The proof that travels with an answer.
import type { IncomingMessage } from 'node:http';
import { toHex } from '../../protocol/bytes.js';
import { HEADERS } from '../../protocol/http.js';
import { type LogPosition, parseLogPosition } from '../../protocol/log-step.js';
import type { Prover } from '../log/prover.js';
import type { Answer } from '../upstream/session.js';

/** nginx buffers 4 KB of headers by default. The rest is room for the standard ones. */
const HEADER_BUDGET = 3600;

/** Undefined for a caller who does not follow the log. */
export function followedBy({ headers }: IncomingMessage): LogPosition | undefined {
  return parseLogPosition(headers[HEADERS.logPosition.toLowerCase()]);
}

export async function answerHeaders(
  { responseNonce, proof }: Answer,
  prover: Pick<Prover, 'firstReceipt' | 'step'>,
  added: Record<string, string> = {},
  position?: LogPosition,
): Promise<Record<string, string>> {
  const headers: Record<string, string> = {};
  if (responseNonce) headers[HEADERS.responseNonce] = toHex(responseNonce);
  if (proof === undefined) return headers;

  headers[HEADERS.receipt] = base64url(proof.receipt.bytes);
  headers[HEADERS.envelope] = base64url(proof.envelope.bytes);
  headers[HEADERS.attestation] = toHex(proof.attestationHash);
  let room = HEADER_BUDGET;
  for (const name in headers) room -= wireLength(name, headers[name]);
  for (const name in added) room -= wireLength(name, added[name]);
  // A path grows with the log. One that does not fit is left for the client to fetch.
  for (const [name, entry] of [
    [HEADERS.receiptInclusion, proof.receipt],
    [HEADERS.envelopeInclusion, proof.envelope],
  ] as const) {
    const value = base64url(await prover.firstReceipt(entry));
    if (wireLength(name, value) > room) continue;
    headers[name] = value;
    room -= wireLength(name, value);
  }
  // A step leaves out what the two receipts give.
  if (position && HEADERS.receiptInclusion in headers && HEADERS.envelopeInclusion in headers) {
    const bytes = Math.floor(((room - wireLength(HEADERS.logStep)) * 3) / 4);
    // The client can fetch all of this, so a failed read must not cost it a logged answer.
    const step = await prover.step(position, proof, bytes).catch(() => undefined);
    if (step) headers[HEADERS.logStep] = base64url(step);
  }
  return headers;
}

function wireLength(name: string, value: string = ''): number {
  return name.length + value.length + ': \r\n'.length;
}

/** Node's own, which is ten times as quick as the portable one. */
function base64url({ buffer, byteOffset, length }: Uint8Array): string {
  return Buffer.from(buffer, byteOffset, length).toString('base64url');
}
