import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Prover } from '../../../host/log/prover.js';
import { answerHeaders } from '../../../host/routes/answer-headers.js';
import { sha256 } from '../../../protocol/crypto/index.js';
import { decodeLogStep, parseLogPosition } from '../../../protocol/log-step.js';
import { inclusionPath, leafIndex } from '../../../protocol/mmr/indices.js';
import { appendSubtrees, subtreesBetween } from '../../../protocol/mmr/nodes.js';
import { buildMmr } from '../../support/mmr.js';
import { logSigner } from '../../support/proofs.js';
import { filled } from '../../support/receipts.js';
import { entriesNamed } from '../../support/store-contract.js';

it('gets from any state to any later one by whole subtrees', () => {
  const { nodes, states } = buildMmr(entriesNamed(40).map(sha256));
  for (const [at, from] of states.entries()) {
    for (const to of states.slice(at)) {
      const subtrees = subtreesBetween(from.size, to.size).map((index) => ({
        index,
        value: nodes[index],
      }));
      expect(appendSubtrees(from, subtrees).accumulator).toEqual(to);
    }
  }
});

const anyNodes = async (indices) => indices.map(() => filled(32, 1));
const store = { nodes: anyNodes, indexOf: async () => 0n };

/** The headers of an answer whose two entries end a log of `entries`. */
function headersAt(prover, entries, from, envelopeBytes = 600) {
  const size = leafIndex(entries);
  const prove = (index) => {
    const [{ path, peak }, value] = [inclusionPath(index, size), filled(32, 1)];
    return { proof: { index, path: path.map(() => value) }, peak: { index: peak, value } };
  };
  const tree = { size, nodes: anyNodes, paths: { prove } };
  const logged = (back, length) => ({
    bytes: filled(length, 1),
    index: leafIndex(entries - back),
    tree,
  });
  const proof = {
    receipt: logged(2n, 720),
    envelope: logged(1n, envelopeBytes),
    attestationHash: filled(32, 2),
  };
  const position = { size: leafIndex(from), tag: '0'.repeat(16) };
  return answerHeaders({ responseNonce: filled(32, 1), proof }, prover, {}, position);
}

it('keeps the headers within their budget, however many calls overlap in however large a log', async () => {
  const gaps = fc.array(fc.bigInt(2n, 5000n), { minLength: 1, maxLength: 20 });
  let steps = 0;
  await fc.assert(
    fc.asyncProperty(
      fc.bigInt(1n, 2n ** 40n),
      gaps,
      fc.nat(1200),
      async (from, growth, envelope) => {
        const prover = new Prover(store, logSigner);
        let entries = from;
        for (const gap of growth) {
          entries += gap;
          const headers = await headersAt(prover, entries, from, envelope);
          if ('Air-Log-Step' in headers) steps += 1;
          const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
          expect(lines.join('').length).toBeLessThanOrEqual(3600);
        }
      },
    ),
    { numRuns: 15 },
  );
  expect(steps).toBeGreaterThan(0);
});

it("stops at the sizes of a client's other calls, and has no step for a client that is ahead", async () => {
  const prover = new Prover(store, logSigner);
  await headersAt(prover, 14n, 10n);
  const step = Buffer.from((await headersAt(prover, 20n, 10n))['Air-Log-Step'], 'base64url');
  expect(decodeLogStep(step, leafIndex(10n)).stops).toEqual([14n, 20n].map(leafIndex));
  expect(await headersAt(prover, 20n, 19n)).not.toHaveProperty('Air-Log-Step');
});

it('still answers if the nodes of a step cannot be read', async () => {
  const broken = { ...store, nodes: () => Promise.reject(new Error('gone')) };
  const headers = await headersAt(new Prover(broken, logSigner), 20n, 10n);
  expect(['Air-Inclusion' in headers, 'Air-Log-Step' in headers]).toEqual([true, false]);
});

it.each([
  undefined,
  '',
  '2 0000000000000000',
  '-1 0000000000000000',
  `${2n ** 64n} 0000000000000000`,
  '3 x',
])('takes %j for no position', (header) => expect(parseLogPosition(header)).toBeUndefined());
