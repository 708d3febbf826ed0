import { expect, it } from 'vitest';
import { utf8 } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { forEachPart, loggedEntries } from '../../protocol/logged-parts.js';
import { withCheckpoint } from '../../protocol/mmr/carried-checkpoint.js';
import { proveConsistency } from '../../protocol/mmr/consistency.js';
import { signConsistencyReceipt } from '../../protocol/mmr/consistency-receipt.js';
import { proveInclusion } from '../../protocol/mmr/inclusion.js';
import { encodeInclusionReceipt, sealPeak } from '../../protocol/mmr/inclusion-receipt.js';
import { verifyBundle } from '../../verifier/bundle.js';
import { buildMmr } from '../support/mmr.js';
import { actaSigner, forgeBundle, forgeEnclave, logSigner, trust } from '../support/proofs.js';

const bundle = await forgeBundle(await forgeEnclave());
const entries = loggedEntries(bundle);
const PARTS = { a: 'attestation', r: 'receipt', e: 'envelope' };

/** A log has one entry for each character: the bundle's own for a, r and e. */
function logOf(text) {
  const leaves = [...text].map((name, at) => sha256(entries[PARTS[name]] ?? utf8(name + at)));
  const { states, read } = buildMmr(leaves);
  const head = states.at(-1);
  return {
    async receipt(part) {
      const { proof, peak } = await proveInclusion(
        read,
        states[text.indexOf(part[0])].size,
        head.size,
      );
      return encodeInclusionReceipt(proof, sealPeak(peak, logSigner));
    },
    checkpoint: async (signer = logSigner) =>
      signConsistencyReceipt([await proveConsistency(read, 0n, head.size)], head, signer),
  };
}

/** Takes each receipt from its own log, and adds what `checkpoint` gives for that log. */
async function verdict(logs, checkpoint = () => undefined) {
  const pending = forEachPart(async (part) => {
    const log = logOf(logs['are'.indexOf(part[0])]);
    const [receipt, carried] = [await log.receipt(part), await checkpoint(log, part)];
    return [part, carried ? withCheckpoint(receipt, carried) : receipt];
  });
  const inclusion = Object.fromEntries(await Promise.all(Object.values(pending)));
  const { code, warnings } = await verifyBundle({ ...bundle, inclusion }, trust);
  return code ?? (warnings.some((text) => text.includes('different forks')) ? 'warned' : 'tied');
}

it.each([
  [['a.re', 'a.re', 'a.re'], 'tied'],
  [['a', 'ar', 'are.'], 'tied'],
  [['a...', 'a...re', 'a...re..'], 'tied'],
  [['a.', 'a...re', 'a...re'], 'warned'],
  [['a.....re.', 'a.....re.', 'a.....re.'], 'tied'],
  [['a.', 'xxxxr', 'yyyyyye'], 'warned'],
  [['a.', 'a...re..', 'a...re..'], 'warned'],
  [['axxx', 'yyry', 'zzze'], 'LOG_FORKED'],
  [['a.xx', 'a.re', 'a.re'], 'LOG_FORKED'],
  [['a...', 'x...re..', 'x...re..'], 'LOG_FORKED'],
  [['a...', 'a...rx', 'a...xe'], 'LOG_FORKED'],
])('with no checkpoint, finds receipts from %j %s', async (logs, expected) => {
  expect(await verdict(logs)).toBe(expected);
});

const HONEST = Array(3).fill('a...r.e');
const FORKS = ['a...', 'xxxxr.', 'yyyyyye'];
const own = (log) => log.checkpoint();

it.each([
  ['under one checkpoint', HONEST, own, 'tied'],
  ['from three forks, each with its own', FORKS, own, 'LOG_INCONSISTENT'],
  ["from three forks, with one fork's", FORKS, () => own(logOf(FORKS[2])), 'LOG_INCONSISTENT'],
  [
    'of which one lacks it',
    HONEST,
    (log, part) => part !== 'receipt' && own(log),
    'LOG_INCONSISTENT',
  ],
  ['under one of another key', HONEST, (log) => log.checkpoint(actaSigner), 'LOG_INCONSISTENT'],
  ['with text in its place', HONEST, () => 'checkpoint', 'PROOF_MALFORMED'],
])('judges receipts %s', async (_, logs, checkpoint, expected) => {
  expect(await verdict(logs, checkpoint)).toBe(expected);
});
