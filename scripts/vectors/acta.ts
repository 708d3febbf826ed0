// The six kinds of vector in section 5.10 of the Acta draft. Every key and salt here is public.
import { type ActaAlgorithm, createSigner } from '../../protocol/acta/algorithms.js';
import { envelopeHash, linkTo } from '../../protocol/acta/chain.js';
import { commitFields } from '../../protocol/acta/commitment.js';
import { type ActaEnvelope, type ActaFields, signEnvelope } from '../../protocol/acta/envelope.js';
import { toJwks } from '../../protocol/acta/jwks.js';
import { fromUtf8, toHex, utf8 } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { canonicalJson } from '../../protocol/json.js';

const fixed = (label: string): Uint8Array => sha256(utf8(`airlock acta vector: ${label}`));
const signer = (algorithm: ActaAlgorithm) => createSigner(algorithm, fixed(algorithm));

function decision(second: number): ActaFields {
  return {
    type: 'protectmcp:decision',
    tool_name: 'spam-classifier',
    decision: 'allow',
    reason: 'policy_permit',
    agent_id: 'sb:agent:example',
    agent_tier: 'signed-known',
    session_id: 'ses_example',
    policy_digest: `sha256:${toHex(fixed('policy'))}`,
    issued_at: `2026-01-01T00:00:0${second}.000Z`,
  };
}

function chain(algorithms: ActaAlgorithm[]): ActaEnvelope[] {
  const envelopes: ActaEnvelope[] = [];
  for (const [second, algorithm] of algorithms.entries()) {
    const last = envelopes.at(-1);
    const fields = { ...decision(second), ...linkTo(last && envelopeHash(last)) };
    envelopes.push(signEnvelope(fields, signer(algorithm)));
  }
  return envelopes;
}

function committed(names: string[]) {
  const { fields, disclosures } = commitFields(decision(0), names, fixed);
  return { envelope: signEnvelope(fields, signer('EdDSA')), disclosures };
}

/** The files of vectors/acta, by their paths under vectors/. */
export function actaVectors(): Record<string, string> {
  const algorithms: ActaAlgorithm[] = ['EdDSA', 'ML-DSA-65', 'ES256'];
  const cleartext = signEnvelope(decision(0), signer('EdDSA'));
  const names = ['agent_id', 'agent_tier', 'reason', 'session_id'];
  const [four, five] = [committed(names), committed([...names, 'tool_name'])];
  const tampered = four.disclosures.slice(0, 1).map((disclosure) => ({
    ...disclosure,
    proof: { ...disclosure.proof, siblings: disclosure.proof.siblings.toReversed() },
  }));
  const [three, mixed] = [chain(['EdDSA', 'EdDSA', 'EdDSA']), chain(algorithms)];
  const hashes = (envelopes: ActaEnvelope[]) => envelopes.map(envelopeHash).map(toHex);
  const rootOf = ({ envelope }: typeof four) => envelope.payload.committed_fields_root;
  const files = {
    jwks: toJwks(algorithms.map(signer)),
    cleartext,
    'four-fields': four.envelope,
    'four-fields.disclosures': four.disclosures,
    'tampered-proof.disclosures': tampered,
    'five-fields': five.envelope,
    'five-fields.disclosures': five.disclosures,
    chain: three,
    'mixed-chain': mixed,
    index: {
      secrets: Object.fromEntries(algorithms.map((name) => [name, toHex(fixed(name))])),
      cases: [
        { envelope: 'cleartext.json', jcs: fromUtf8(canonicalJson(cleartext.payload)), code: null },
        {
          envelope: 'four-fields.json',
          disclosures: 'four-fields.disclosures.json',
          root: rootOf(four),
          code: null,
        },
        { chain: 'chain.json', hashes: hashes(three), code: null },
        {
          envelope: 'four-fields.json',
          disclosures: 'tampered-proof.disclosures.json',
          code: 'ACTA_DISCLOSURE_INVALID',
        },
        { chain: 'mixed-chain.json', hashes: hashes(mixed), code: null },
        {
          envelope: 'five-fields.json',
          disclosures: 'five-fields.disclosures.json',
          root: rootOf(five),
          code: null,
        },
      ],
    },
  };
  return Object.fromEntries(
    Object.entries(files).map(([name, json]) => [
      `acta/${name}.json`,
      `${JSON.stringify(json, null, 2)}\n`,
    ]),
  );
}
