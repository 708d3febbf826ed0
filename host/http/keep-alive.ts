// When a server closes the connections that are between requests.
import type { Server } from 'node:http';

const ADVERTISED_SECONDS = 5;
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
