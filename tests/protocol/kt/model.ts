// A naive reading of the draft that imports nothing from protocol/. It keeps a list of all that
// happened, and rebuilds each tree from nothing.
import { createHash, createHmac } from 'node:crypto';
import { ed25519 } from '@noble/curves/ed25519.js';
import { p256 } from '@noble/curves/nist.js';

const join = (parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const digest = (name, ...parts) => createHash(name).update(join(parts)).digest();
const sha256 = (...parts) => digest('sha256', ...parts);
const int = (value, bytes) => Buffer.from(value.toString(16).padStart(2 * bytes, '0'), 'hex');
const sized = (data, bytes) => join([int(data.length, bytes), data]);

function vrfOutput(suiteId, secretKey, alpha) {
  const edwards = suiteId === 2;
  const { Point } = edwards ? ed25519 : p256;
  const hash = (domain, ...parts) =>
    digest(edwards ? 'sha512' : 'sha256', [edwards ? 3 : 1, domain], ...parts, [0]).subarray(0, 32);
  const x = edwards
    ? ed25519.utils.getExtendedPublicKey(secretKey).scalar
    : BigInt(`0x${Buffer.from(secretKey).toString('hex')}`);
  const publicKey = Point.BASE.multiply(x).toBytes();
  for (let counter = 0; ; counter++) {
    const candidate = hash(1, publicKey, alpha, [counter]);
    try {
      const H = Point.fromBytes(edwards ? candidate : join([[2], candidate]));
      return hash(
        3,
        H.multiplyUnsafe(edwards ? 64n : 1n)
          .multiplyUnsafe(x)
          .toBytes(),
      );
    } catch {}
  }
}

const searchKeys = new Map();

function prefixContent(leaves, depth) {
  if (depth > 0 && leaves.length === 0) return Buffer.alloc(33);
  if (depth > 0 && leaves.length === 1) return join([[1], sha256(leaves[0].key, leaves[0].hmac)]);
  const side = (bit) => leaves.filter(({ bits }) => bits[depth] === bit);
  return join([
    [2],
    sha256(prefixContent(side('0'), depth + 1), prefixContent(side('1'), depth + 1)),
  ]);
}

export const prefixRoot = (leaves) => prefixContent(leaves, 0).subarray(1);

export const modelLeaf = (key, hmac) => ({
  key,
  hmac,
  bits: [...key].map((byte) => byte.toString(2).padStart(8, '0')).join(''),
});

function logContent(values) {
  if (values.length === 1) return join([[0], values[0]]);
  const half = 2 ** Math.ceil(Math.log2(values.length) - 1);
  return join([[1], sha256(logContent(values.slice(0, half)), logContent(values.slice(half)))]);
}

export const rootOfLeaves = (values) => logContent(values).subarray(1);

export function makeModel(config, vrfKey) {
  const versions = [];
  const entries = [];
  const of = (label) => versions.filter((each) => each.label === label);

  function leafFor({ label, value, opening, signature }, version) {
    const name = `${config.suite.id} ${label} ${version}`;
    const alpha = join([sized(Buffer.from(label), 1), int(version, 4)]);
    if (!searchKeys.has(name)) searchKeys.set(name, vrfOutput(config.suite.id, vrfKey, alpha));
    const prefix = signature ? sized(signature, 2) : [];
    const hmac = createHmac('sha256', Buffer.from('d821f8790d97709796b4d7903357c3f5', 'hex'))
      .update(join([opening, sized(Buffer.from(label), 1), prefix, sized(Buffer.from(value), 4)]))
      .digest();
    return modelLeaf(searchKeys.get(name), hmac);
  }

  function distinguished(low, high, left, right) {
    if (low === high || right - left < config.reasonableMonitoringWindow) return [];
    const at = low + 2 ** Math.floor(Math.log2(high - low)) - 1;
    const { timestamp } = entries[at];
    return [
      ...distinguished(low, at, left, timestamp),
      at,
      ...distinguished(at + 1, high, timestamp, right),
    ];
  }

  return {
    of,
    size: () => entries.length,
    add(timestamp, changes) {
      for (const change of changes) {
        const leaf = leafFor(change, of(change.label).length);
        versions.push({ ...change, ...leaf, position: entries.length });
      }
      entries.push({ timestamp, value: sha256(int(timestamp, 8), prefixRoot(versions)) });
    },
    root: () => rootOfLeaves(entries.map(({ value }) => value)).toString('hex'),
    distinguished: () => distinguished(0, entries.length, 0, entries.at(-1).timestamp),
    isExpired: (position) =>
      entries.at(-1).timestamp - entries[position].timestamp >=
      (config.maximumLifetime ?? Infinity),
  };
}
