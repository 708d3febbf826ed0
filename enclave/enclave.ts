// The enclave's state: its keys, its identity, its evidence and its receipts.
import { type Content, WINDOW } from '../link/messages.js';
import { toHex } from '../protocol/bytes.js';
import { ed25519Signer, type Random } from '../protocol/crypto/index.js';
import { generateRecipient } from '../protocol/ehbp/request.js';
import { InputError, messageOf, ServiceError } from '../protocol/errors.js';
import {
  bindingOf,
  decodeIdentity,
  enclaveId,
  encodeIdentity,
  type Identity,
} from '../protocol/identity.js';
import type { Clock } from '../protocol/time.js';
import { exchange, type Outcome } from './exchange.js';
import type { ModelFiles } from './model/files.js';
import type { ModelRunner } from './model/workers/pool.js';
import type { Asker, Evidence, Platform } from './platform/platform.js';
import { type IssuedReceipt, Receipts } from './receipts.js';
import { StandingEvidence } from './standing-evidence.js';
import type { Outlet } from './stream.js';

/** The sum of the request bodies that may be in the enclave at once. */
const MAX_ACTIVE_BYTES = 64 << 20;

export interface EnclaveSettings {
  platform: Platform;
  /** Whether requests that are not encrypted are served. */
  plaintext: boolean;
  /** Defaults to a name made from the signing key. */
  issuer?: string | undefined;
  /** Defaults to the start of the model's hash. */
  modelVersion?: string | undefined;
  /** How deep a request's JSON may nest. */
  maxNesting?: number | undefined;
  /** How long a streamed answer may last. */
  streamSeconds?: number | undefined;
  clock: Clock;
  random: Random;
}

export type Deliver = (answer: Outcome['answer'], receipt: IssuedReceipt | undefined) => void;

export interface Enclave {
  readonly platform: string;
  readonly identity: Identity;
  readonly encodedIdentity: Uint8Array;
  readonly standing: StandingEvidence;
  readonly receipts: Receipts;
  attest(challenge: Uint8Array, asker: Asker): Promise<Uint8Array>;
  /** Calls `deliver` in the tick that signs the receipt, so receipts leave in sequence. */
  serve(request: Content<'request'>, deliver: Deliver, outlet?: Outlet): Promise<void>;
  /** Refuses requests from now on. */
  stop(): void;
  /** Whether it has stopped and has nothing in hand, so that it will sign no more receipts. */
  finished(): boolean;
}

export async function bootEnclave(
  files: ModelFiles,
  model: ModelRunner,
  settings: EnclaveSettings,
): Promise<Enclave> {
  const { platform, clock, random } = settings;
  const signer = ed25519Signer(random(32));
  const recipient = await generateRecipient();
  const identity = stateIdentity(files, signer.publicKey, recipient.publicKey, settings);
  const encodedIdentity = encodeIdentity(identity);

  const attest = (challenge?: Uint8Array, asker?: Asker): Promise<Evidence> =>
    platform.attest(bindingOf(encodedIdentity, signer.publicKey, challenge), asker);
  const standing = await StandingEvidence.obtain(attest, clock);
  const receipts = new Receipts(identity, signer, standing, random);
  const active = { requests: 0, bytes: 0 };
  let stopped = false;

  return {
    platform: platform.name,
    identity,
    encodedIdentity,
    standing,
    receipts,
    attest: async (challenge, asker) => (await attest(challenge, asker)).bytes,
    async serve(request, deliver, outlet) {
      if (stopped) throw shuttingDown(request);
      const held = active.requests + receipts.unacknowledged.length;
      if (held >= WINDOW || active.bytes + request.body.length > MAX_ACTIVE_BYTES) {
        throw new ServiceError('OVERLOADED', 'the enclave has as much work as it can hold');
      }
      active.requests += 1;
      active.bytes += request.body.length;
      try {
        await standing.ensureUsable();
        const { answer, inference, streamed } = await exchange(request, {
          identity,
          recipient,
          model,
          random,
          outlet,
          maxNesting: settings.maxNesting,
          streamSeconds: settings.streamSeconds,
        });
        // Again, in case the clock has jumped: a receipt that outlives its evidence could never be logged.
        // A stream has left already, so its receipt can only wait.
        await (streamed ? standing.untilUsable() : standing.ensureUsable());
        deliver(answer, inference && receipts.issue(inference));
      } finally {
        active.requests -= 1;
        active.bytes -= request.body.length;
      }
    },
    stop() {
      stopped = true;
    },
    finished: () => stopped && active.requests === 0,
  };
}

/** EHBP's stale-key error tells a client that its request was not read, and to find another key. */
function shuttingDown({ encapsulatedKey }: Content<'request'>): Error {
  const message = 'the enclave is shutting down';
  return encapsulatedKey
    ? new InputError('KEY_CONFIG_MISMATCH', message)
    : new ServiceError('ENCLAVE_UNAVAILABLE', message);
}

export function stateIdentity(
  files: Omit<ModelFiles, 'contents'>,
  signingKey: Uint8Array,
  encryptionKey: Uint8Array,
  settings: EnclaveSettings,
): Identity {
  const encoded = encodeIdentity({
    version: 1,
    signing_key: signingKey,
    encryption_key: encryptionKey,
    issuer: settings.issuer ?? `airlock:${enclaveId(signingKey).slice(0, 16)}`,
    model_id: files.id,
    model_version: settings.modelVersion ?? toHex(files.hash).slice(0, 12),
    model_hash: files.hash,
    model_hash_scheme: files.scheme,
    security_mode: settings.platform.securityMode,
    settings: { plaintext: settings.plaintext },
  });
  try {
    // A name that a verifier would refuse stops the enclave here, before it signs anything.
    return decodeIdentity(encoded);
  } catch (cause) {
    throw new InputError('USAGE', messageOf(cause), { cause });
  }
}
