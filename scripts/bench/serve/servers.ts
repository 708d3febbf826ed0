// The sides of a serving row. Requests are made before the clock starts, and answers are
// checked after it stops.
import { strict as assert } from 'node:assert';
import { readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { base64, base64url, fromHex, fromUtf8, toHex, utf8 } from '../../../protocol/bytes.js';
import { randomBytes } from '../../../protocol/crypto/index.js';
import { sealRequest } from '../../../protocol/ehbp/request.js';
import { openResponse } from '../../../protocol/ehbp/response.js';
import { HEADERS } from '../../../protocol/http.js';
import { decodeIdentity, enclaveId } from '../../../protocol/identity.js';
import { verifyInclusionReceipt } from '../../../protocol/mmr/inclusion-receipt.js';
import { verifyAirReceipt } from '../../../verifier/air.js';
import { parseTrust, type Trust } from '../../../verifier/trust.js';
import { AIRLOCK, type Daemon, startDaemon, until } from '../../daemon.js';
import { drive, httpPost, parseReply, type Reply, statusOf } from './load.js';

export const THREADS: number = Math.min(availableParallelism(), 4);
const POLICY = `permit (principal, action == Action::"infer", resource)
when { context.encrypted || resource in [Model::"magika", Model::"spam-classifier"] };`;

export interface Workload {
  model: string;
  path: string;
  /** The plaintext of request `number`. */
  request(number: number): string;
  /** Throws unless `outputs` answer request `number`. */
  check(outputs: { name: string; data: unknown[] }[], number: number): void;
}

export interface Prepared {
  bytes: Buffer;
  check(reply: Reply): Promise<void>;
}

export interface Server {
  url: string;
  prepare(number: number): Promise<Prepared>;
  stop(): Promise<unknown>;
}

/** As a server, it is called with encryption. */
export interface Airlock extends Server {
  plaintext: Server;
  startProxy(): Promise<Server>;
  relay: Daemon;
  enclave: Daemon;
  trust: Trust;
}

export async function startPlain(workload: Workload): Promise<Server & { daemon: Daemon }> {
  const entry = fileURLToPath(new URL('plain-server.js', import.meta.url));
  const daemon = await startDaemon([entry, workload.model, String(THREADS)]);
  return { daemon, ...plainCalls(daemon, workload) };
}

/** For a daemon whose callers know nothing of proofs. */
export function plainCalls({ url, stop }: Daemon, workload: Workload): Server {
  return {
    url,
    stop,
    prepare: async (number) => ({
      bytes: httpPost(workload.path, {}, utf8(workload.request(number))),
      async check(reply) {
        assert.equal(statusOf(reply), 200, String(reply.bytes));
        workload.check(JSON.parse(fromUtf8(parseReply(reply).body)).outputs, number);
      },
    }),
  };
}

export function newSocketPath(): string {
  return join(tmpdir(), `airlock-bench-${toHex(randomBytes(8))}`);
}

export async function startAirlock(
  workload: Workload,
  folder: string,
  relayFlags: readonly string[] = [],
): Promise<Airlock> {
  const link = `unix:${newSocketPath()}`;
  const at = (name: string): string => join(folder, name);
  writeFileSync(at('policy.cedar'), POLICY);
  const enclave = await startDaemon([
    ...[AIRLOCK, 'enclave', '--platform=simulated-nitro', `--listen=${link}`],
    ...[`--model=${workload.model}`, `--workers=${THREADS}`, `--simulator-data=${at('simulator')}`],
  ]);
  const relay = await startDaemon([
    ...[AIRLOCK, 'relay', '--port=0', `--enclave=${link}`, `--data=${at('relay')}`],
    ...[`--trust=${at('simulator/trust.json')}`, `--policy=${at('policy.cedar')}`],
    ...relayFlags,
  ]);
  const { url } = relay;
  await until('the relay is ready', async () => (await fetch(`${url}/v2/health/ready`)).ok);
  const trust = parseTrust(readFileSync(at('relay/trust.json')));
  const { identity } = (await (await fetch(`${url}/attestation`)).json()) as { identity: string };
  const { encryption_key, signing_key } = decodeIdentity(base64.decode(identity));

  async function prepare(number: number, encrypted: boolean): Promise<Prepared> {
    const [request, nonce] = [utf8(workload.request(number)), randomBytes(16)];
    const sealed = encrypted ? await sealRequest(encryption_key, request) : undefined;
    const sent = {
      ...(sealed && { [HEADERS.encapsulatedKey]: toHex(sealed.secret.encapsulatedKey) }),
      [HEADERS.nonce]: toHex(nonce),
      [HEADERS.enclave]: enclaveId(signing_key),
    };
    async function check(reply: Reply): Promise<void> {
      assert.equal(statusOf(reply), 200, String(reply.bytes));
      const { headers, body } = parseReply(reply);
      const header = (name: string): string => headers.get(name) ?? '';
      const response = sealed
        ? await openResponse(sealed.secret, fromHex(header(HEADERS.responseNonce)), body)
        : body;
      const receipt = base64url.decode(header(HEADERS.receipt));
      assert((await verifyAirReceipt(receipt, signing_key, { request, response, nonce })).ok);
      verifyInclusionReceipt(
        base64url.decode(header(HEADERS.receiptInclusion)),
        receipt,
        trust.logKeys,
      );
      workload.check(JSON.parse(fromUtf8(response)).outputs, number);
    }
    return { bytes: httpPost(workload.path, sent, sealed?.body ?? request), check };
  }
  const server = { url, stop: () => enclave.stop().then(() => relay.stop()) };
  const proxy = [AIRLOCK, 'proxy', url, `--trust=${at('relay/trust.json')}`, '--port=0'];
  return {
    ...server,
    relay,
    enclave,
    trust,
    prepare: (number) => prepare(number, true),
    plaintext: { ...server, prepare: (number) => prepare(number, false) },
    startProxy: async () => plainCalls(await startDaemon(proxy), workload),
  };
}

export function prepareMany(server: Server, count: number): Promise<Prepared[]> {
  return Promise.all(
    Array.from({ length: Math.ceil(count) }, (_, number) => server.prepare(number)),
  );
}

export async function serveRound(
  server: Server,
  callers: number,
  count: number,
): Promise<{ rate: number; ms: number[] }> {
  const requests = await prepareMany(server, count);
  const replies: Reply[] = [];
  const seconds = await drive(
    server.url,
    { callers, count: requests.length },
    async (caller, number) => {
      replies[number] = await caller.call((requests[number] as Prepared).bytes);
    },
  );
  for (const [number, reply] of replies.entries()) await requests[number]?.check(reply);
  return { rate: requests.length / seconds, ms: replies.map(({ ms }) => ms) };
}
