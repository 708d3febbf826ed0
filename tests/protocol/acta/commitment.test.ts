import { createHash } from 'node:crypto';
import { expect, it } from 'vitest';
import {
  commitFields,
  parseDisclosures,
  parseEnvelope,
  signEnvelope,
  verifyDisclosures,
} from '../../../protocol/acta/index.js';
import { decision, newSigner, signAnything } from '../../support/acta.js';
import { codeOf } from '../../support/errors.js';

const signer = newSigner();
const numbered = (count) =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [`f${index}`, { index }]));

function commit(secret) {
  const { fields, disclosures } = commitFields(decision(secret), Object.keys(secret));
  return { envelope: parseEnvelope(signEnvelope(fields, signer)), disclosures };
}
const verdict = (envelope, json) =>
  codeOf(() => verifyDisclosures(envelope, parseDisclosures(json)));

it('builds the root that the draft describes, for five leaves', () => {
  const hash = (...parts) =>
    createHash('sha256')
      .update(Buffer.concat(parts.map((part) => Buffer.from(part))))
      .digest();
  const salt = 'A'.repeat(22);
  const [a, b, c, d, e] = [0, 1, 2, 3, 4].map((i) =>
    hash([0], `{"name":"f${i}","salt":"${salt}","value":{"index":${i}}}`),
  );
  const root = hash([1], hash([1], hash([1], a, b), hash([1], c, d)), e).toString('hex');
  const names = ['f3', 'f0', 'f4', 'f2', 'f1'];
  const { fields } = commitFields(numbered(5), names, () => new Uint8Array(16));
  expect(fields).toEqual({ committed_fields_root: root });
});

it('orders leaves by UTF-8 and not by UTF-16', () => {
  const fields = { '\u{1F600}': 1, '\uFB33': 2, a: 3, Z: 4 };
  const { disclosures } = commitFields(fields, Object.keys(fields));
  expect(disclosures.map(({ value }) => value)).toEqual([4, 3, 2, 1]);
});

it.each([1, 2, 3, 4, 5, 7, 9])('proves each of %i fields alone, and nothing else', (count) => {
  const { envelope, disclosures } = commit(numbered(count));
  for (const disclosure of disclosures) {
    const { name, value, proof } = disclosure;
    expect(verifyDisclosures(envelope, [disclosure])).toEqual({ [name]: value });
    const changes = [
      { value: null },
      { name: 'other' },
      { salt: 'A'.repeat(43) },
      { proof: { ...proof, index: proof.index + 1 } },
      { proof: { ...proof, tree_size: 64 } },
      { proof: { ...proof, siblings: [...proof.siblings, '00'.repeat(32)] } },
    ];
    for (const change of changes) {
      expect(verdict(envelope, { ...disclosure, ...change })).toBe('ACTA_DISCLOSURE_INVALID');
    }
  }
});

it('reads one disclosure, an array or a wrapper, and never an empty list', () => {
  const { envelope, disclosures } = commit({ tool_name: 'hidden', agent_id: null });
  for (const json of [disclosures[0], disclosures, { disclosures }]) {
    expect(verdict(envelope, json)).toBe(null);
  }
  for (const json of [[], { disclosures: [] }, {}, null]) {
    expect(verdict(envelope, json)).toBe('ACTA_DISCLOSURE_INVALID');
  }
  expect(JSON.stringify(envelope)).not.toContain('hidden');
});

it('rejects a field with a second value, a malformed one, a short salt or no commitment', () => {
  const { fields, disclosures } = commitFields(decision({ decision: 'deny' }), ['decision']);
  const odd = commitFields(decision({ decision: 'maybe' }), ['decision']);
  const cases = [
    [{ ...fields, decision: 'allow' }, disclosures],
    [odd.fields, odd.disclosures],
    [decision(), disclosures],
  ];
  for (const [payload, shown] of cases) {
    expect(verdict(signAnything(payload, signer), shown)).toBe('ACTA_DISCLOSURE_INVALID');
  }
  expect(() => parseDisclosures({ ...disclosures[0], salt: 'A'.repeat(20) })).toThrow('16 bytes');
});

it('refuses to commit what it cannot', () => {
  const attempts = [
    () => commitFields(decision(), []),
    () => commitFields(decision(), ['issued_at']),
    () => commitFields(decision(), ['toString']),
    () => commitFields(decision(), ['decision'], () => new Uint8Array(15)),
    () => commitFields(commit({ a: 1 }).envelope.payload, ['decision']),
  ];
  for (const attempt of attempts) expect(codeOf(attempt)).toBe('USAGE');
});
