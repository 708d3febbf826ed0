// A simulated enclave in a process of its own, so that the relay never holds plaintext, and a relay.

import { type ChildProcess, fork } from 'node:child_process';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { DeliveryOptions } from '../host/delivery/deliveries.js';
import type { WitnessOptions } from '../host/witnesses/open.js';
import { parseAddress } from '../link/address.js';
import type { PlatformName } from '../protocol/attestation.js';
import { toHex } from '../protocol/bytes.js';
import { type InputCode, InputError, ServiceError } from '../protocol/errors.js';
import type { EventFields, EventSink } from '../protocol/events.js';
import { CHAT_PATH, EMBEDDINGS_PATH, inferPath, RERANK_PATH } from '../protocol/http.js';
import { MODEL_HASH_VARIABLE } from '../protocol/model-register.js';
import { simulatorTrustPath } from '../simulator/simulator.js';
import { readTrust } from './io/input.js';
import { type ServedRelay, serveRelay } from './serve-relay.js';

const ROUTES: Record<string, string> = {
  embedding: EMBEDDINGS_PATH,
  generation: CHAT_PATH,
  reranking: RERANK_PATH,
};

export interface StackOptions {
  /** The hardware to simulate. */
  platform: PlatformName;
  model: string;
  /** For a model that the relay hands to the enclave, in place of `model`. */
  delivery?: DeliveryOptions | undefined;
  /** More flags for the `enclave` command. */
  enclaveFlags?: readonly string[];
  data: string;
  port: number;
  policy?: string;
  cors?: readonly string[];
  trustedProxy?: readonly string[];
  cosigning?: WitnessOptions;
  events: EventSink;
}

export interface Stack {
  relay: ServedRelay;
  modelId: string;
  /** Where the model takes its usual request. */
  route: string;
  /** Resolves when the enclave's process has ended, for whatever reason. */
  enclaveExit: Promise<void>;
  close(): Promise<void>;
}

export async function startStack({
  platform,
  model,
  delivery,
  enclaveFlags = [],
  data,
  port,
  policy,
  cors,
  trustedProxy,
  cosigning,
  events,
}: StackOptions): Promise<Stack> {
  const sockets = await mkdtemp(join(tmpdir(), 'airlock-'));
  const link = `unix:${join(sockets, 'link')}`;
  const simulator = join(data, 'simulator');
  const offer = delivery?.model?.offer;
  const flags = [
    `--platform=simulated-${platform}`,
    `--listen=${link}`,
    offer ? '--await-model' : `--model=${model}`,
    ...enclaveFlags,
    `--simulator-data=${simulator}`,
  ];
  const child = fork(new URL('main.js', import.meta.url), ['enclave', ...flags], {
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    execArgv: [],
    env: { ...process.env, [MODEL_HASH_VARIABLE]: offer && toHex(offer.hash) },
  });
  const enclaveExit = new Promise<void>((resolve) => child.once('exit', () => resolve()));
  let relay: ServedRelay | undefined;

  // The enclave stops first, so that its last receipts and its final tally are logged.
  async function close(): Promise<void> {
    if (child.connected) child.disconnect();
    await enclaveExit;
    await relay?.close();
    await rm(sockets, { recursive: true, force: true });
  }

  try {
    const { model: modelId = offer?.name, task, pcs } = await whenListening(child, events);
    const trust = await readTrust(simulatorTrustPath(simulator));
    relay = await serveRelay(data, {
      enclaves: [parseAddress(link)],
      listen: { kind: 'tcp', host: '127.0.0.1', port },
      trust,
      policy,
      cors,
      trustedProxy,
      ...cosigning,
      ...delivery,
      tryBox: true,
      pcs: pcs === undefined ? undefined : { url: String(pcs) },
      events,
    });
    await relay.firstAttempt;
    return {
      relay,
      modelId: String(modelId),
      route: ROUTES[String(task)] ?? inferPath(String(modelId)),
      enclaveExit,
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}

/** A forked enclave sends its events to its parent. Gives what it says of itself. */
function whenListening(child: ChildProcess, events: EventSink): Promise<EventFields> {
  return new Promise((resolve, reject) => {
    child.on('message', (message) => {
      const [event, fields = {}] = message as Parameters<EventSink>;
      if (event === 'start_failed')
        return reject(new InputError(fields.code as InputCode, String(fields.message)));
      if (event === 'enclave_listening') resolve(fields);
      return events(event, fields);
    });
    child.once('error', reject);
    child.once('disconnect', () =>
      reject(new ServiceError('ENCLAVE_UNAVAILABLE', 'the enclave ended as it started')),
    );
  });
}
