// Embeddings through the proxy, with the proof on, beside sentence-transformers in a process of its own.
import { strict as assert } from 'node:assert';
import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { ROOT, startProxied } from '../../daemon.js';
import { PYTHON_ENV, python } from '../../reference/python.js';
import { type Context, compare, type Result, seconds } from '../compare.js';
import { sentences } from '../serve/texts.js';

const MODEL = 'sentence-transformers/all-MiniLM-L6-v2';
const TOLERANCE = 1e-4;
const WARMING_CALLERS = 2;

const SHAPES = [
  {
    name: '32 sentences',
    texts: 32,
    sentencesEach: () => 1,
    requests: 20,
    target: { atLeast: 1.3 },
  },
  {
    name: '32 passages',
    texts: 32,
    sentencesEach: (at: number) => 6 + (at % 9),
    requests: 2,
    target: { atLeast: 1.3 },
  },
  { name: 'one query', texts: 1, sentencesEach: () => 1, requests: 100, target: { atLeast: 1.3 } },
  // V8 compiles a function fully only after some thousands of calls.
  {
    name: 'after 4,000 more calls, one query',
    texts: 1,
    sentencesEach: () => 1,
    requests: 100,
    warmUp: 4000,
  },
];

export async function* run({ folder, scale }: Context): AsyncGenerator<Result> {
  const theirs = spawn(python(), [join(ROOT, 'scripts/reference/encode.py'), MODEL], {
    env: PYTHON_ENV,
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const lines = createInterface(theirs.stdout)[Symbol.asyncIterator]();
  const { proxy, stop } = await startProxied(folder, [`--model=hf:${MODEL}`]);
  try {
    for (const { name, texts, sentencesEach, requests, target, warmUp = 0 } of SHAPES) {
      const next = sentences();
      await Promise.all(
        Array.from({ length: WARMING_CALLERS }, async () => {
          for (let left = (warmUp * scale) / WARMING_CALLERS; left > 0; left--)
            await embed(proxy.url, [next()]);
        }),
      );
      const batches = Array.from({ length: Math.ceil(requests * scale) }, () =>
        Array.from({ length: texts }, (_, at) =>
          Array.from({ length: sentencesEach(at) }, next).join(' '),
        ),
      );
      const count = texts * batches.length;
      const vectors = { ours: [] as ArrayLike<number>[][], theirs: [] as number[][][] };
      const row = {
        name: `MiniLM through the proxy, ${name} a request`,
        baseline: 'sentence-transformers',
        unit: 'texts/s',
        target,
      };
      const result = await compare(row, {
        ours: async () =>
          count /
          (await seconds(async () => {
            for (const [at, input] of batches.entries())
              vectors.ours[at] = await embed(proxy.url, input);
          })),
        async theirs() {
          theirs.stdin.write(`${JSON.stringify(batches)}\n`);
          const answer = JSON.parse((await lines.next()).value);
          vectors.theirs = answer.vectors;
          return count / answer.seconds;
        },
      });
      const expected = vectors.theirs.flat(2);
      const given = vectors.ours.flat().flatMap((vector) => Array.from(vector));
      assert(
        given.length === expected.length &&
          given.every((value, at) => Math.abs(value - Number(expected[at])) < TOLERANCE),
      );
      yield result;
    }
  } finally {
    theirs.stdin.end();
    await stop();
  }
}

/** As OpenAI's SDKs ask, in base64, and decoded before the clock stops. */
async function embed(url: string, input: readonly string[]): Promise<Float32Array[]> {
  const body = JSON.stringify({ input, encoding_format: 'base64' });
  const response = await fetch(`${url}/v1/embeddings`, { method: 'POST', body });
  assert.equal(response.headers.get('Airlock-Verified'), 'SIMULATED');
  const { data } = (await response.json()) as { data: { embedding: string }[] };
  return data.map(
    ({ embedding }) => new Float32Array(new Uint8Array(Buffer.from(embedding, 'base64')).buffer),
  );
}
