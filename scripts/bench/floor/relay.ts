// The floor's relay: pass the request on, verify the receipt, sign a decision, log both, sign their
// peak, and sign a checkpoint for a client that follows the log. It has no policy, limit or route.
// It takes the enclave's socket and the log's file.
import type { ServerResponse } from 'node:http';
import { connect } from 'node:net';
import { serveBodies } from '../serve/plain-http.js';
import { KEYS } from './crypto.js';
import { FloorLog, type Leaf } from './log.js';
import { ACKNOWLEDGEMENT, DECISION_BYTES, HEADER, link, NOTHING } from './wire.js';

interface Logged {
  response: ServerResponse;
  headers: Record<string, string>;
  body: Buffer;
  leaves: [receipt: Leaf, decision: Leaf];
}

const [socket = '', file = ''] = process.argv.slice(2);
const log = new FloorLog(file);
const calls = new Map<number, ServerResponse>();
const group: Logged[] = [];
let lastId = ACKNOWLEDGEMENT;
let lastDecision = NOTHING;

const base64url = (bytes: Buffer): string => bytes.toString('base64url');

const send = link(connect(socket), (id, [receipt, responseNonce, body]) => {
  KEYS.enclave.open(receipt);
  const first = log.add(receipt);
  const decision = KEYS.acta.sign(Buffer.concat([first.hash, lastDecision], DECISION_BYTES));
  const second = log.add(decision);
  lastDecision = second.hash;
  const headers = {
    [HEADER.receipt]: base64url(receipt),
    [HEADER.decision]: base64url(decision),
    [HEADER.responseNonce]: responseNonce.toString('hex'),
  };
  if (group.length === 0) setImmediate(commit);
  group.push({ response: calls.get(id) as ServerResponse, headers, body, leaves: [first, second] });
  calls.delete(id);
});

function commit(): void {
  log.commit();
  let [peak, signedPeak, checkpoint] = [NOTHING, '', ''];
  for (const { response, headers, body, leaves } of group.splice(0)) {
    // Entries come in pairs, so a receipt and its decision always share a peak.
    if (leaves[0].peak !== peak) {
      peak = leaves[0].peak;
      signedPeak = base64url(KEYS.log.sign(peak));
    }
    headers[HEADER.peak] = signedPeak;
    headers[HEADER.receiptPath] = base64url(Buffer.concat(leaves[0].path));
    headers[HEADER.decisionPath] = base64url(Buffer.concat(leaves[1].path));
    if (response.req.headers[HEADER.follows]) {
      checkpoint ||= base64url(KEYS.log.sign(Buffer.concat(log.peaks)));
      headers[HEADER.checkpoint] = checkpoint;
    }
    headers['Content-Length'] = String(body.length);
    response.writeHead(200, headers).end(body);
  }
  send(ACKNOWLEDGEMENT, [NOTHING, NOTHING, NOTHING]);
}

serveBodies((body, response) => {
  const field = (name: string): Buffer =>
    Buffer.from(String(response.req.headers[name] ?? ''), 'hex');
  calls.set(++lastId, response);
  send(lastId, [field(HEADER.encapsulatedKey), field(HEADER.nonce), body]);
});
