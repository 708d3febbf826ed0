// node:http and nothing else, for the plain server and the floor.
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';

export function whenRead(message: IncomingMessage, use: (body: Buffer) => void): void {
  const chunks: Buffer[] = [];
  message
    .on('data', (chunk: Buffer) => chunks.push(chunk))
    .on('end', () => use(Buffer.concat(chunks)));
}

/** Listens on loopback, and prints the address. A connection may idle for as long as it likes. */
export function serveBodies(handle: (body: Buffer, response: ServerResponse) => void): void {
  const server = createServer({ keepAliveTimeout: 0 }, (request, response) =>
    whenRead(request, (body) => handle(body, response)),
  ).listen(0, '127.0.0.1', () =>
    console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}`),
  );
}
