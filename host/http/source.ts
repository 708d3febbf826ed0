// Whose limits a request counts against.
import type { IncomingMessage } from 'node:http';
import { BlockList, isIP, SocketAddress } from 'node:net';
import { InputError } from '../../protocol/errors.js';

/** Whether an address is that of a reverse proxy, whose X-Forwarded-For is believed. */
export type IsProxy = (address: string) => boolean;

/** Each of `ranges` is an address, or a network such as 10.0.0.0/8. */
export function trustedProxies(ranges: readonly string[] = []): IsProxy {
  if (ranges.length === 0) return () => false;
  const list = new BlockList();
  for (const range of ranges) {
    const [, address = '', prefix] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(range) ?? [];
    const bits = isIP(address) === 4 ? 32 : 128;
    const length = Number(prefix ?? bits);
    if (isIP(address) === 0 || length > bits)
      throw new InputError('USAGE', 'expected an IP address, or a network such as 10.0.0.0/8');
    if (length === 0)
      throw new InputError('USAGE', 'with every address trusted, callers would name their own');
    list.addSubnet(address, length, familyOf(address));
  }
  return (address) => isIP(address) !== 0 && list.check(address, familyOf(address));
}

/**
 * Each proxy appends the address that called it, and what stands before that is the caller's own
 * word. So the source is the last address that is not a trusted proxy's.
 */
export function sourceOf(
  { socket, headers }: Pick<IncomingMessage, 'socket' | 'headers'>,
  isProxy: IsProxy,
): string {
  let address = plain(socket.remoteAddress);
  let hops: string[] | undefined;
  while (isProxy(address)) {
    hops ??= String(headers['x-forwarded-for'] ?? '').split(',');
    const before = parseHop(hops.pop() ?? '');
    if (before === undefined) break;
    address = before;
  }
  return subscriberOf(address);
}

/** One subscriber has a whole /64 of IPv6 addresses. */
export function subscriberOf(address: string): string {
  if (!address.includes(':')) return address;
  const [head = [], tail = []] = address.split('::').map((part) => part.split(':').filter(Boolean));
  const zeros = Array.from({ length: 8 - head.length - tail.length }, () => '0');
  return [...head, ...zeros, ...tail].slice(0, 4).join(':');
}

/** Without a zone, and without the IPv6 form of an IPv4 address. */
export function plain(address: string = ''): string {
  return address.replace(/^::ffff:(?=\d+\.)|%.*$/gi, '');
}

/** Some balancers add the port. Gives the one spelling that a socket would. */
function parseHop(text: string): string | undefined {
  const address = plain(text.trim().replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2'));
  if (isIP(address) === 0) return undefined;
  return plain(new SocketAddress({ address, family: familyOf(address) }).address);
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return address.includes(':') ? 'ipv6' : 'ipv4';
}
