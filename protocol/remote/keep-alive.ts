// When a server closes the connections that are between requests.

/** As much of Node's HTTP server as this needs. The relay and the proxy each bring one. */
interface Server {
  keepAliveTimeout: number;
  prependListener(
    event: 'request',
    listener: (
      request: unknown,
      response: { setHeader(name: string, value: string): unknown },
    ) => void,
  ): unknown;
  closeIdleConnections(): void;
  closeAllConnections(): void;
  close(done: () => void): unknown;
}

const ADVERTISED_SECONDS = 5;
/** How long a client has to send a request or to read an answer, unless an operator says otherwise. */
export const CLIENT_TIMEOUT_MS = 30_000;
const DRAIN_MS = 10_000;

/**
 * A client that is busy when its idle connection expires sends the next request on it all the same,
 * and cannot safely repeat an inference. So the connection outlasts what clients are told.
 */
export function keepAliveWithGrace(server: Server, graceMs: number): void {
  server.keepAliveTimeout = ADVERTISED_SECONDS * 1000 + graceMs;
  server.prependListener('request', (_, response) => {
    response.setHeader('Keep-Alive', `timeout=${ADVERTISED_SECONDS}`);
  });
}

/** Stops listening, and closes each connection once its request is answered. */
export function drain(server: Server): Promise<void> {
  const sweep = setInterval(() => server.closeIdleConnections(), 50);
  const deadline = setTimeout(() => server.closeAllConnections(), DRAIN_MS);
  return new Promise((resolve) =>
    server.close(() => {
      clearInterval(sweep);
      clearTimeout(deadline);
      resolve();
    }),
  );
}
