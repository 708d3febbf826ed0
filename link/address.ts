import { InputError } from '../protocol/errors.js';

export type Address = { kind: 'unix'; path: string } | { kind: 'tcp'; host: string; port: number };

/** macOS allows 104 bytes with the terminator, and a longer path would be cut short silently. */
const MAX_SOCKET_PATH_BYTES = 103;

/** Reads `unix:PATH`, `unix:///PATH` or `tcp://HOST:PORT`. */
export function parseAddress(text: string): Address {
  const path = /^unix:(?:\/\/)?([^\0]+)$/.exec(text)?.[1];
  if (path !== undefined) {
    if (Buffer.byteLength(path) <= MAX_SOCKET_PATH_BYTES) return { kind: 'unix', path };
    throw new InputError('USAGE', `the socket path ${path} is over ${MAX_SOCKET_PATH_BYTES} bytes`);
  }
  const [, ipv6, name, port] =
    /^tcp:\/\/(?:\[([\da-fA-F:.]+)\]|([\w.-]+)):(\d{1,5})$/.exec(text) ?? [];
  const host = ipv6 ?? name;
  if (host !== undefined && Number(port) <= 65_535)
    return { kind: 'tcp', host, port: Number(port) };
  throw new InputError('USAGE', `"${text}" is not an address; write unix:PATH or tcp://HOST:PORT`);
}

export function formatAddress(address: Address): string {
  if (address.kind === 'unix') return `unix:${address.path}`;
  const host = address.host.includes(':') ? `[${address.host}]` : address.host;
  return `tcp://${host}:${address.port}`;
}
