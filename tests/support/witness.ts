// A witness in this process (c2sp.org/tlog-witness), which a test can make misbehave.
import { createServer } from 'node:http';
import { text as readText } from 'node:stream/consumers';
import { base64, concat, uint64be } from '../../protocol/bytes.js';
import { ed25519Signer, randomBytes } from '../../protocol/crypto/index.js';
import { parseTreeCheckpoint, verifyTreeCheckpoint } from '../../protocol/tlog/checkpoint.js';
import { cosignedMessage } from '../../protocol/tlog/cosignature.js';
import { formatVkey, noteKey } from '../../protocol/tlog/keys.js';
import { formatSignatures } from '../../protocol/tlog/note.js';
import { verifyTreeConsistency } from '../../protocol/tlog/proofs.js';
import { merkleRoot } from '../../protocol/tlog/tree.js';
import { codeOf } from './errors.js';

/** A witness's key with no server. `cosign(text)` gives a signature to add to a note's. */
export function testCosigner(name, clock = Date.now) {
  const signer = ed25519Signer(randomBytes(32));
  const key = noteKey(`${name}.test`, 'witness', signer.publicKey);
  function cosign(text, time = clock()) {
    const seconds = BigInt(Math.floor(time / 1000));
    const bytes = concat(uint64be(seconds), signer.sign(cosignedMessage(text, seconds)));
    return { name: key.name, id: key.id, bytes };
  }
  return { name, key, vkey: formatVkey(key), cosign };
}

/**
 * Without `logKeys` it takes any log's word. To make it misbehave, set `faults.answer` to
 * `(honest, response) => [status, body, headers?]`, where `honest()` does the real work.
 */
export async function testWitness(name, { clock = Date.now, logKeys = undefined } = {}) {
  const cosigner = testCosigner(name, clock);
  /** The latest checkpoint, by its origin. */
  const seen = new Map();
  const requests = [];
  const faults = { answer: undefined };

  function honest(body) {
    const blank = body.indexOf('\n\n');
    const [first, ...lines] = body.slice(0, blank).split('\n');
    const [old, note] = [BigInt(first.slice('old '.length)), body.slice(blank + 2)];
    const checkpoint = parseTreeCheckpoint(note);
    if (logKeys && codeOf(() => verifyTreeCheckpoint(note, logKeys))) return [403, ''];
    if (old > checkpoint.size) return [400, ''];
    const last = seen.get(checkpoint.origin) ?? { size: 0n, root: merkleRoot([]) };
    if (old !== last.size) return [409, `${last.size}\n`, { 'Content-Type': 'text/x.tlog.size' }];
    const proof = lines.map((line) => base64.decode(line));
    if (codeOf(() => verifyTreeConsistency(last, checkpoint, proof))) return [422, ''];
    seen.set(checkpoint.origin, checkpoint);
    return [200, formatSignatures([cosigner.cosign(checkpoint.text)])];
  }

  const server = createServer(async (request, response) => {
    const body = await readText(request).catch(() => undefined);
    if (body === undefined) return;
    requests.push({ path: request.url, body });
    const answer = faults.answer ?? ((work) => work());
    const [status, text, headers] = (await answer(() => honest(body), response)) ?? [];
    if (status !== undefined) response.writeHead(status, headers).end(text);
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const url = `http://127.0.0.1:${server.address().port}`;
  function close() {
    server.closeAllConnections();
    return new Promise((resolve) => server.close(resolve));
  }
  return { ...cosigner, url, seen, requests, faults, close };
}

/** A policy file's text, with one group of all `witnesses`. */
export function policyText(witnesses, threshold = 'all', logVkey = undefined) {
  return [
    ...(logVkey ? [`log ${logVkey}`] : []),
    ...witnesses.map(({ name, vkey, url = '' }) => `witness ${name} ${vkey} ${url}`),
    `group enough ${threshold} ${witnesses.map(({ name }) => name).join(' ')}`,
    'quorum enough\n',
  ].join('\n');
}
