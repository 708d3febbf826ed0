// The floor's client: encrypt, decrypt, hash both bodies and both paths, and verify four signatures.
// It appraises no evidence, since that is needed only once.
import { strict as assert } from 'node:assert';
import { Agent, request as httpRequest } from 'node:http';
import { whenRead } from '../serve/plain-http.js';
import { encapsulate, KEYS, random, sha256 } from './crypto.js';
import { HEADER, STEP_BYTES } from './wire.js';

export interface Answered {
  request: Uint8Array;
  response: Uint8Array;
  nonce: Uint8Array;
  header(name: string): unknown;
}

const decoded = ({ header }: Answered, name: string): Buffer =>
  Buffer.from(String(header(name)), 'base64url');

function climb(leaf: Buffer, path: Buffer): Buffer {
  let hash = leaf;
  for (let at = 0; at < path.length; at += STEP_BYTES) {
    const sibling = path.subarray(at + 1, at + STEP_BYTES);
    hash = sha256(Buffer.concat(path[at] ? [sibling, hash] : [hash, sibling]));
  }
  return hash;
}

/** The answers of one commit share what the log signed, so the last of each kind is kept. */
const lastSigned = new Map<string, { text: unknown; message: Buffer }>();

function signedByLog(answered: Answered, name: string): Buffer {
  const [text, last] = [answered.header(name), lastSigned.get(name)];
  if (last && last.text === text) return last.message;
  const message = KEYS.log.open(decoded(answered, name));
  lastSigned.set(name, { text, message });
  return message;
}

/** Throws unless the headers prove this answer. Gives the peak that it is under. */
export function checkProof(answered: Answered): Buffer {
  const { request, response, nonce } = answered;
  const [receipt, decision] = [
    decoded(answered, HEADER.receipt),
    decoded(answered, HEADER.decision),
  ];
  const claims = Buffer.concat([sha256(request), sha256(response), nonce]);
  assert(claims.equals(KEYS.enclave.open(receipt).subarray(0, claims.length)));
  const receiptHash = sha256(receipt);
  assert(receiptHash.equals(KEYS.acta.open(decision).subarray(0, receiptHash.length)));
  const peak = signedByLog(answered, HEADER.peak);
  assert(peak.equals(climb(receiptHash, decoded(answered, HEADER.receiptPath))));
  assert(peak.equals(climb(sha256(decision), decoded(answered, HEADER.decisionPath))));
  return peak;
}

/** Gives a function that sends a JSON object, and gives the verified answer. */
export function floorClient(url: string): (body: Buffer) => Promise<Buffer> {
  const { hostname, port } = new URL(url);
  const agent = new Agent({ keepAlive: true });
  return (body) =>
    new Promise((resolve, reject) => {
      const salt = Buffer.from(`{"salt":"${random(16).toString('hex')}",`);
      const request = Buffer.concat([salt, body.subarray(1)]);
      const [nonce, exchange] = [random(16), encapsulate()];
      const headers = {
        [HEADER.encapsulatedKey]: exchange.encapsulatedKey.toString('hex'),
        [HEADER.nonce]: nonce.toString('hex'),
        [HEADER.follows]: '1',
      };
      httpRequest({ hostname, port, method: 'POST', agent, headers }, (reply) =>
        whenRead(reply, (sealed) => {
          const header = (name: string): unknown => reply.headers[name];
          const responseNonce = Buffer.from(String(header(HEADER.responseNonce)), 'hex');
          const response = exchange.response(responseNonce).open(sealed);
          const answered = { request, response, nonce, header };
          assert(signedByLog(answered, HEADER.checkpoint).includes(checkProof(answered)));
          resolve(response);
        }),
      )
        .on('error', reject)
        .end(exchange.request.seal(request));
    });
}
