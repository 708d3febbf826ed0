import { InputError } from '../protocol/errors.js';

export interface VsockAddress {
  kind: 'vsock';
  cid: number;
  port: number;
}

export type Address =
  { kind: 'unix'; path: string } | { kind: 'tcp'; host: string; port: number } | VsockAddress;

/** Written `any`. An enclave listens on it, since its parent chooses its CID at launch. */
const VMADDR_CID_ANY = 0xffff_ffff;

/** macOS allows 104 bytes with the terminator, and a longer path would be cut short silently. */
const MAX_SOCKET_PATH_BYTES = 103;

/** Reads `unix:PATH`, `unix:///PATH`, `tcp://HOST:PORT` or `vsock://CID:PORT`. */
export function parseAddress(text: string): Address {
  const address = parseUnix(text) ?? parseTcp(text) ?? parseVsock(text);
  if (address !== undefined) return address;
  const forms = 'unix:PATH, tcp://HOST:PORT or vsock://CID:PORT';
  throw new InputError('USAGE', `"${text}" is not an address; write ${forms}`);
}

export function formatAddress(address: Address): string {
  if (address.kind === 'unix') return `unix:${address.path}`;
  if (address.kind === 'vsock')
    return `vsock://${address.cid === VMADDR_CID_ANY ? 'any' : address.cid}:${address.port}`;
  const host = address.host.includes(':') ? `[${address.host}]` : address.host;
  return `tcp://${host}:${address.port}`;
}

function parseUnix(text: string): Address | undefined {
  const path = /^unix:(?:\/\/)?([^\0]+)$/.exec(text)?.[1];
  if (path === undefined) return undefined;
  if (Buffer.byteLength(path) <= MAX_SOCKET_PATH_BYTES) return { kind: 'unix', path };
  throw new InputError('USAGE', `the socket path ${path} is over ${MAX_SOCKET_PATH_BYTES} bytes`);
}

function parseTcp(text: string): Address | undefined {
  const [, ipv6, name, port] =
    /^tcp:\/\/(?:\[([\da-fA-F:.]+)\]|([\w.-]+)):(\d{1,5})$/.exec(text) ?? [];
  const host = ipv6 ?? name;
  if (host === undefined || Number(port) > 65_535) return undefined;
  return { kind: 'tcp', host, port: Number(port) };
}

function parseVsock(text: string): Address | undefined {
  const [, name, digits] = /^vsock:\/\/(any|\d{1,10}):(\d{1,10})$/.exec(text) ?? [];
  const cid = name === 'any' ? VMADDR_CID_ANY : Number(name);
  const port = Number(digits);
  // The greatest port is the kernel's word for "any", which is written 0 here.
  return cid <= VMADDR_CID_ANY && port < 0xffff_ffff ? { kind: 'vsock', cid, port } : undefined;
}
