// The sides of a serving row. Requests are made before the clock starts, and answers are
// checked after it stops.
import { strict as assert } from 'node:assert';
import { readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, tmpdir } from 'node:os';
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

const POLICY = `permit (principal, action == Action::"infer", resource)
when { context.encrypted || resource in [Model::"magika", Model::"spam-classifier"] };`;

export interface Workload {
  model: string;
  path: string;
  /** For the model, on every side. By default one for each core, up to four. */
  threads?: number;
  /** The plaintext of request `number`. */
  request(number: number): string;
  /** Throws unless `outputs` answer request `number`. */
  check(outputs: { name: string; data: unknown[] }[], number: number): void;
}

export function threadsOf({ threads }: Workload): string {
  return String(threads ?? Math.min(availableParallelism(), 4));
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
  const daemon = await startDaemon([entry, workload.model, threadsOf(workload)]);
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
    ...[
      `--model=${workload.model}`,
      `--workers=${threadsOf(workload)}`,
      `--simulator-data=${at('simulator')}`,
    ],
  ]);
  const relay = await startDaemon([
    ...[AIRLOCK, 'relay', '--port=0', `--enclave=${link}`, `--data=${at('relay')}`],
    ...[`--trust=${at('simulator/trust.json')}`, `--policy=${at('policy.cedar')}`],
    ...relayFlags,
  ]);
  const { url } = relay;
  await until('the relay is ready', async () => (await fetch(`${url}/v2/health/ready`)).ok);
  const trust = parseTrust(readFileSync(at('relay/trust.json')));
  const stop = (): Promise<void> => enclave.stop().then(() => relay.stop());
  const { encrypted, plaintext } = await provenCalls({ url, stop }, workload, trust);
  const proxy = [AIRLOCK, 'proxy', url, `--trust=${at('relay/trust.json')}`, '--port=0'];
  const startProxy = async (): Promise<Server> => plainCalls(await startDaemon(proxy), workload);
  return { ...encrypted, plaintext, startProxy, relay, enclave, trust };
}

/** For a relay with one enclave. Each answer's receipt is checked, and that it is in the log. */
export async function provenCalls(
  { url, stop }: Pick<Daemon, 'url' | 'stop'>,
  workload: Workload,
  trust: Trust,
): Promise<{ encrypted: Server; plaintext: Server }> {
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
  return {
    encrypted: { url, stop, prepare: (number) => prepare(number, true) },
    plaintext: { url, stop, prepare: (number) => prepare(number, false) },
  };
}

export function prepareMany(server: Server, count: number): Promise<Prepared[]> {
  return Promise.all(
    Array.from({ length: Math.ceil(count) }, (_, number) => server.prepare(number)),
  );
}

export interface Served {
  rate: number;
  ms: number[];
  /** The share of all cores that was in use meanwhile, by any process. */
  busy: number;
}

export function serveRound(server: Server, callers: number, count: number): Promise<Served> {
  return serveTogether([server], callers, count);
}

/** `callers` and `count` are for each server. */
export async function serveTogether(
  servers: readonly Server[],
  callers: number,
  count: number,
): Promise<Served> {
  const loads = await Promise.all(
    servers.map(async (server) => ({
      url: server.url,
      requests: await prepareMany(server, count),
    })),
  );
  const answered: [Prepared, Reply][] = [];
  const before = processorTimes();
  const seconds = await Promise.all(
    loads.map(({ url, requests }) =>
      drive(url, { callers, count: requests.length }, async (caller, number) => {
        const request = requests[number] as Prepared;
        answered.push([request, await caller.call(request.bytes)]);
      }),
    ),
  );
  const after = processorTimes();
  for (const [request, reply] of answered) await request.check(reply);
  return {
    rate: answered.length / Math.max(...seconds),
    ms: answered.map(([, { ms }]) => ms),
    busy: 1 - (after.idle - before.idle) / (after.all - before.all),
  };
}

function processorTimes(): { idle: number; all: number } {
  const times = cpus().map(({ times }) => times);
  const sum = (values: number[]): number => values.reduce((a, b) => a + b, 0);
  return { idle: sum(times.map(({ idle }) => idle)), all: sum(times.flatMap(Object.values)) };
}
