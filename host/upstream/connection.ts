import { type Address, formatAddress } from '../../link/address.js';
import { reconnect } from '../../link/reconnect.js';
import { connect } from '../../link/sockets.js';
import { lifecycle } from '../../protocol/acta/lifecycle.js';
import { toHex } from '../../protocol/bytes.js';
import { toAirlockError } from '../../protocol/errors.js';
import { type EventSink, errorFields } from '../../protocol/events.js';
import { enclaveId } from '../../protocol/identity.js';
import type { Deliveries } from '../delivery/deliveries.js';
import type { Admitted } from './admission.js';
import { EnclaveSession, type SessionOptions } from './session.js';

export interface ConnectionOptions extends SessionOptions {
  events: EventSink;
  deliveries: Pick<Deliveries, 'offered' | 'deliver'>;
}

export interface Connected {
  /** SHA-256 of the enclave's signing key, in hex. */
  id: string;
  session: EnclaveSession;
  enclave: Admitted;
}

export interface EnclaveConnection {
  readonly address: string;
  /** Undefined unless an enclave is admitted now. */
  current(): Connected | undefined;
  /** The latest that was admitted, even if it has gone. */
  last(): Connected | undefined;
  /** Settles with the first attempt: resolves if it admits the enclave or leaves it locked, and rejects with the reason if not. */
  readonly firstAttempt: Promise<void>;
  close(): Promise<void>;
}

/** Keeps a link to the enclave at `address`, and appraises the enclave anew on each connection. */
export function connectEnclave(address: Address, options: ConnectionOptions): EnclaveConnection {
  const { events } = options;
  const stop = new AbortController();
  let session: EnclaveSession | undefined;
  let last: Connected | undefined;
  let lastFault: string | undefined;
  let first: { resolve(): void; reject(error: unknown): void };
  const firstAttempt = new Promise<void>((resolve, reject) => {
    first = { resolve, reject };
  });
  firstAttempt.catch(() => {});

  async function attempt(): Promise<void> {
    try {
      await serve();
    } catch (error) {
      const { deliveries } = options;
      if (toAirlockError(error).code !== 'MODEL_AWAITED' || !deliveries.offered) throw error;
      await deliveries.deliver(address, { signal: stop.signal, onLocked: first.resolve });
      await serve();
    }
  }

  async function serve(): Promise<void> {
    const opened = new EnclaveSession(await connect(address), options);
    session = opened;
    if (stop.signal.aborted) opened.close();
    let started: Promise<void> | undefined;
    try {
      await opened.run((enclave) => {
        const { identity, evidence, entryHash } = enclave;
        last = { id: enclaveId(identity.signing_key), session: opened, enclave };
        lastFault = undefined;
        events('evidence_logged', {
          enclave: formatAddress(address),
          issuer: identity.issuer,
          model: identity.model_id,
          simulated: evidence.simulated,
          entry: toHex(entryHash),
        });
        started ??= logLifecycle('session_start', last).then(() => first.resolve());
      });
    } finally {
      if (started && last) await logLifecycle('session_end', last, endOf(opened));
    }
  }

  /** A lost link may or may not be a stopped enclave, so the receipt says only what the relay saw. */
  function endOf({ stopping }: EnclaveSession): string {
    if (stopping) return 'enclave_stopped';
    return stop.signal.aborted ? 'relay_stopped' : 'link_lost';
  }

  async function logLifecycle(
    event: 'session_start' | 'session_end',
    { id, enclave }: Connected,
    reason?: string,
  ): Promise<void> {
    const fields = { agent_id: `enclave:${id}`, model_id: enclave.identity.model_id, reason };
    // So that an auditor knows to demand the log's head, which a forwarder could drop unseen.
    const promise = event === 'session_start' && { signs_challenges: true };
    await options.ledger
      .record(lifecycle(event, 'enclave', { ...fields, ...promise }))
      .catch((error: unknown) => events('lifecycle_unlogged', errorFields(error)));
  }

  function onFault(error: unknown): void {
    const fields = { enclave: formatAddress(address), ...errorFields(error) };
    // An enclave that stays away would otherwise fill the relay's output with the same line.
    const fault = JSON.stringify(fields);
    if (fault !== lastFault) events('enclave_unavailable', fields);
    lastFault = fault;
    first.reject(error);
  }

  const running = reconnect(attempt, onFault, stop.signal);
  return {
    address: formatAddress(address),
    firstAttempt,
    current: () => (last?.session.admitted ? last : undefined),
    last: () => last,
    async close() {
      stop.abort();
      session?.close();
      await running;
    },
  };
}
