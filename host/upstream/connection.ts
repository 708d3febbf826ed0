import { type Address, formatAddress } from '../../link/address.js';
import { type EventSink, errorFields } from '../../link/events.js';
import { reconnect } from '../../link/reconnect.js';
import { connect } from '../../link/sockets.js';
import { toHex } from '../../protocol/bytes.js';
import { ServiceError } from '../../protocol/errors.js';
import { type Admitted, EnclaveSession, type SessionOptions } from './session.js';

export interface ConnectionOptions extends SessionOptions {
  events: EventSink;
}

export interface EnclaveConnection {
  /** Throws ENCLAVE_UNAVAILABLE unless an enclave is admitted now. */
  current(): { session: EnclaveSession; enclave: Admitted };
  /** Whether no call is open. */
  idle(): boolean;
  /** Settles with the first attempt: resolves if it admits the enclave, and rejects with the reason if not. */
  readonly firstAttempt: Promise<void>;
  close(): Promise<void>;
}

/** Keeps a link to the enclave at `address`, and appraises the enclave anew on each connection. */
export function connectEnclave(address: Address, options: ConnectionOptions): EnclaveConnection {
  const { events } = options;
  const stop = new AbortController();
  let session: EnclaveSession | undefined;
  let lastFault: string | undefined;
  let first: { resolve(): void; reject(error: unknown): void };
  const firstAttempt = new Promise<void>((resolve, reject) => {
    first = { resolve, reject };
  });
  firstAttempt.catch(() => {});

  async function attempt(): Promise<void> {
    session = new EnclaveSession(await connect(address), options);
    if (stop.signal.aborted) session.close();
    await session.run(({ identity, evidence, entryHash }) => {
      lastFault = undefined;
      events('evidence_logged', {
        issuer: identity.issuer,
        model: identity.model_id,
        simulated: evidence.simulated,
        entry: toHex(entryHash),
      });
      first.resolve();
    });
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
    firstAttempt,
    current() {
      const enclave = session?.admitted;
      if (session && enclave) return { session, enclave };
      throw new ServiceError(
        'ENCLAVE_UNAVAILABLE',
        'no admitted enclave is connected to this relay',
      );
    },
    idle: () => session?.idle ?? true,
    async close() {
      stop.abort();
      session?.close();
      await running;
    },
  };
}
