import { BlockList, isIP } from 'node:net';
import type { Address } from '../../link/address.js';
import { InputError } from '../../protocol/errors.js';

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

export function isLoopback(host: string): boolean {
  if (host === '127.0.0.1') return true;
  const version = isIP(host);
  return version === 0
    ? host === 'localhost'
    : LOOPBACK.check(host, version === 6 ? 'ipv6' : 'ipv4');
}

/** A relay that allows everyone is reachable from other machines only if its operator says so. */
export function checkExposure(options: {
  listen: Address;
  policy?: string | undefined;
  open?: boolean | undefined;
}): void {
  const { listen, policy, open } = options;
  if (policy !== undefined && open)
    throw new InputError('USAGE', 'give --policy or --open, not both');
  if (policy !== undefined || open || listen.kind === 'unix') return;
  if (listen.kind === 'tcp' && isLoopback(listen.host)) return;
  throw new InputError(
    'USAGE',
    'with no policy the relay listens on loopback only; give --policy, or --open to allow everyone',
  );
}
