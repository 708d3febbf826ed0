// Text only. Sockets on vsock addresses are tested inside a guest, in tests/system/vm.
import { expect, it } from 'vitest';
import { formatAddress, parseAddress } from '../../link/address.js';
import { codeOf } from '../support/errors.js';

it.each([
  ['unix:/run/link', { kind: 'unix', path: '/run/link' }],
  ['tcp://127.0.0.1:80', { kind: 'tcp', host: '127.0.0.1', port: 80 }],
  ['tcp://[::1]:0', { kind: 'tcp', host: '::1', port: 0 }],
  ['vsock://16:5005', { kind: 'vsock', cid: 16, port: 5005 }],
  ['vsock://any:4294967294', { kind: 'vsock', cid: 2 ** 32 - 1, port: 2 ** 32 - 2 }],
])('reads and writes %s', (text, address) => {
  expect(parseAddress(text)).toEqual(address);
  expect(formatAddress(address)).toBe(text);
});

it.each([
  '',
  '16:5005',
  'tcp://host',
  'tcp://host:65536',
  `unix:/${'a'.repeat(103)}`,
  'vsock://16',
  'vsock://:5005',
  'vsock://-1:5005',
  'vsock://0x10:5005',
  'vsock://4294967296:5005',
  'vsock://16:4294967295',
  'vsock://16:5005/',
])('refuses "%s"', (text) => {
  expect(codeOf(() => parseAddress(text))).toBe('USAGE');
});
