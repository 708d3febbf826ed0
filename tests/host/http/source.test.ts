import { expect, it } from 'vitest';
import { sourceOf, trustedProxies } from '../../../host/http/source.js';

const isProxy = trustedProxies(['10.0.0.0/8', '::1', '192.0.2.9']);

it.each([
  ['::ffff:192.0.2.1', undefined, '192.0.2.1'],
  ['2001:db8:1:2:3:4:5:6', undefined, '2001:db8:1:2'],
  ['2001:db8::5:6:7:8:9', undefined, '2001:db8:0:5'],
  ['192.0.2.1', '198.51.100.1', '192.0.2.1'],
  [undefined, '198.51.100.1', ''],
  ['10.1.2.3', undefined, '10.1.2.3'],
  ['::ffff:10.1.2.3', '198.51.100.1', '198.51.100.1'],
  ['::1', '203.0.113.7, 198.51.100.1 ,192.0.2.9', '198.51.100.1'],
  ['::1', '10.0.0.1, 10.0.0.2', '10.0.0.1'],
  ['::1', '198.51.100.1:4711', '198.51.100.1'],
  ['::1', '[2001:0DB8:0:5::9]:4711', '2001:db8:0:5'],
  ['::1', '::ffff:c633:6401', '198.51.100.1'],
  ['10.1.2.3', '198.51.100.1, unknown', '10.1.2.3'],
  ['10.1.2.3', 'key:ci', '10.1.2.3'],
])('counts a call from %s, forwarded for %s, as %s', (remoteAddress, chain, source) => {
  const request = { socket: { remoteAddress }, headers: { 'x-forwarded-for': chain } };
  expect(sourceOf(request, isProxy)).toBe(source);
});

it.each(['', 'nginx', '10.0.0.0/33', '10.0.0.0/', '10.0.0.1:80', '::/129', '0.0.0.0/0', '::/0'])(
  'takes no "%s" for a proxy',
  (range) => expect(() => trustedProxies([range])).toThrow(/address/),
);
