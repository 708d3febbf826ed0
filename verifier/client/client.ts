import type { Bundle } from '../../protocol/bundle.js';
import { equal } from '../../protocol/bytes.js';
import { type Random, randomBytes } from '../../protocol/crypto/index.js';
import { isRejection, type PolicyError, VerificationError } from '../../protocol/errors.js';
import { HEADERS, SALT_BYTES } from '../../protocol/http.js';
import type { JsonObject } from '../../protocol/json.js';
import type { Clock } from '../../protocol/time.js';
import { BUNDLE_CHECKS, checkBundle } from '../bundle.js';
import { appraiseEnclave, ENCLAVE_CHECKS, type TrustedEnclave } from '../enclave.js';
import { Checklist, type Report } from '../report.js';
import { requireRelayKeys, type Trust } from '../trust.js';
import { type OutputTensor, readResponse, saltRequest } from './bodies.js';
import {
  collectProof,
  fetchAttestation,
  fetchLoggedAttestation,
  type LoggedAttestation,
} from './collect.js';
import { relayApi } from './relay-api.js';
import { type Sent, send } from './send.js';

const MAX_ANSWER_AGE_SECONDS = 300;

export interface ClientOptions {
  url: string | URL;
  trust: Trust;
  fetch?: typeof fetch;
  clock?: Clock;
  random?: Random;
}

export interface VerifiedAnswer {
  /** Parsed from `bundle.response`, which alone keeps integers beyond 2^53 exact. */
  outputs: OutputTensor[];
  bundle: Bundle;
  report: Report;
}

/** What the client throws when it rejects an enclave or an answer. */
export type Rejection = (VerificationError | PolicyError) & { report: Report };

export interface Client {
  /**
   * Sends an Open Inference Protocol request, as an object or as JSON text. Nothing is sent before
   * the enclave is appraised, and nothing is returned before the whole proof is verified.
   */
  infer(request: JsonObject | string): Promise<VerifiedAnswer>;
}

export function createClient(options: ClientOptions): Client {
  const { trust, clock = Date.now, random = randomBytes } = options;
  requireRelayKeys(trust);
  const relay = relayApi(options.url, options.fetch ?? fetch);
  let current: Promise<TrustedEnclave> | undefined;
  let logged: LoggedAttestation | undefined;

  async function attest(): Promise<TrustedEnclave> {
    const value = random(32);
    const checks = new Checklist(ENCLAVE_CHECKS);
    return withReport(checks, async () =>
      appraiseEnclave(await fetchAttestation(relay, value), trust, { value, now: clock() }, checks),
    );
  }

  /** Calls that overlap share one appraisal. `stale` is one that has stopped being useful. */
  function enclave(stale?: Promise<TrustedEnclave>): Promise<TrustedEnclave> {
    if (current === undefined || current === stale) {
      current = attest();
      current.catch(() => {
        current = undefined;
      });
    }
    return current;
  }

  async function verify(request: Uint8Array, sent: Sent): Promise<VerifiedAnswer> {
    const checks = new Checklist(BUNDLE_CHECKS);
    let outputs: OutputTensor[] = [];
    let named: LoggedAttestation | undefined;
    const read = async (): Promise<Bundle> => {
      const response = await sent.open();
      outputs = readResponse(response, sent.path);
      named = await fetchLoggedAttestation(relay, sent.reply.headers, logged);
      if (!equal(named.attestation.identity, sent.enclave.attestation.identity)) {
        throw new VerificationError(
          'IDENTITY_MISMATCH',
          'the proof is for another enclave than the one that was asked',
        );
      }
      return { ...(await collectProof(relay, sent.reply.headers, named)), request, response };
    };
    const bundle = await withReport(checks, () =>
      checkBundle(checks, read, trust, {
        nonce: sent.nonce,
        maxAgeSeconds: MAX_ANSWER_AGE_SECONDS,
        now: clock(),
      }),
    );
    logged = named;
    return { outputs, bundle, report: checks.report() };
  }

  return {
    async infer(input) {
      const request = saltRequest(
        typeof input === 'string' ? input : JSON.stringify(input),
        random(SALT_BYTES),
      );
      const first = enclave();
      let sent = await send(relay, await first, request, random(16));
      // The enclave has restarted with new keys, and has not read the request (EHBP section 5.4.3).
      if (sent.reply.status === 422 && !sent.reply.headers.has(HEADERS.responseNonce)) {
        sent = await send(relay, await enclave(first), request, random(16));
      }
      return verify(request, sent);
    },
  };
}

async function withReport<T>(
  checks: Pick<Checklist<never>, 'report'>,
  procedure: () => Promise<T>,
): Promise<T> {
  try {
    return await procedure();
  } catch (error) {
    throw isRejection(error) ? Object.assign(error, { report: checks.report(error) }) : error;
  }
}
