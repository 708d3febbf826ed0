// Puts the policy in front of a call to an enclave.
import type { IncomingMessage } from 'node:http';
import { TLSSocket } from 'node:tls';
import type { DecisionFields } from '../../protocol/acta/decision.js';
import { base64url, toHex } from '../../protocol/bytes.js';
import {
  type AirlockError,
  InputError,
  ServiceError,
  toAirlockError,
} from '../../protocol/errors.js';
import { HEADERS } from '../../protocol/http.js';
import { type Call, errorReply, type Reply } from '../http/router.js';
import { plain } from '../http/source.js';
import type { Prover } from '../log/prover.js';
import type { Access } from '../policy/access.js';
import { isLoopback } from '../policy/exposure.js';
import { type Decision, describeRefusal } from '../policy/gate.js';
import type { Presentation } from '../policy/identity.js';
import type { Question } from '../policy/question.js';

export interface Guarded {
  question: Question;
  /** The caller's nonce, by which it knows an envelope with no receipt as its own. */
  nonce: Uint8Array | undefined;
  /** Runs only if the policy allows. A whole reply with no envelope is one that no inference came of. */
  serve(decision: DecisionFields): Promise<Reply>;
}

export type Guard = (call: Call, guarded: Guarded) => Promise<Reply>;

export function policyGuard(access: Access, prover: Prover): Guard {
  return async ({ request, source }, { question, nonce, serve }) => {
    const [path = ''] = (request.url ?? '').split('?');
    const presented = presentation(request, path, access.current().settings.urls);
    const decision = await access.decide(presented, question, source);
    const allowed = decision.fields.decision === 'allow';
    const reply = allowed
      ? await serve(await access.seal(decision.fields, decision.settings.commit)).catch((error) =>
          failure(error, path),
        )
      : refusal(decision, path);
    if (reply.stream || reply.headers?.[HEADERS.envelope] !== undefined) return reply;

    const more = { nonce: nonce && toHex(nonce), ...(allowed && { served: false }) };
    const logged = await access.logUnserved(decision, more);
    // A caller who is past the budget does not get to keep one of the relay's connections either.
    const added: Record<string, string> = logged
      ? {
          [HEADERS.envelope]: base64url.encode(logged.bytes),
          [HEADERS.envelopeInclusion]: base64url.encode(await prover.firstReceipt(logged)),
        }
      : { Connection: 'close' };
    return { ...reply, headers: { ...reply.headers, ...added } };
  };
}

/** The relay's own faults go on to the router, which tells the operator. */
function failure(caught: unknown, path: string): Reply {
  const reply = errorReply(toAirlockError(caught), path);
  if (reply.status === 500) throw caught;
  return reply;
}

function refusal(decision: Decision, path: string): Reply {
  const { fields, retryAfterMs } = decision;
  const message = describeRefusal(decision);
  const reply = (error: AirlockError, headers?: Record<string, string>): Reply => ({
    ...errorReply(error, path),
    headers,
  });
  if (retryAfterMs !== undefined) {
    const seconds = String(Math.ceil(retryAfterMs / 1000));
    return reply(new ServiceError('RATE_LIMITED', message), { 'Retry-After': seconds });
  }
  if (fields.reason !== 'credentials_invalid') return reply(new InputError('FORBIDDEN', message));
  const challenge = { 'WWW-Authenticate': 'Bearer, DPoP algs="EdDSA ES256"' };
  return reply(new InputError('UNAUTHORIZED', message), challenge);
}

/** The Host header is the sender's word, so it has no part in which URLs are the relay's. */
function presentation(
  request: IncomingMessage,
  path: string,
  bases: readonly string[],
): Presentation {
  const header = (name: string): string | undefined =>
    request.headers[name.toLowerCase()]?.toString();
  return {
    method: request.method ?? '',
    urls: (bases.length > 0 ? bases : socketUrls(request)).map((base) => base + path),
    encapsulatedKey: header(HEADERS.encapsulatedKey),
    header,
  };
}

function socketUrls({ socket }: IncomingMessage): string[] {
  const address = plain(socket.localAddress);
  if (address === '') return [];
  const host = address.includes(':') ? `[${address}]` : address;
  const scheme = socket instanceof TLSSocket ? 'https' : 'http';
  const hosts = isLoopback(address) ? [host, 'localhost'] : [host];
  return hosts.map((name) => `${scheme}://${name}:${socket.localPort}`);
}
