// Text generation through the proxy, with the proof on, beside llama.cpp with the same weights and threads.
import { strict as assert } from 'node:assert';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { AIRLOCK, ROOT } from '../../daemon.js';
import { type Context, comparison, type Result } from '../compare.js';
import { openProxied, openRuntime } from '../decode/airlock.js';
import type { Engine, LocalEngine, Prompt, Speeds } from '../decode/engine.js';
import { writeGguf } from '../decode/gguf.js';
import { openLlamaCpp, quantiseGguf } from '../decode/llama-cpp.js';
import { sentences } from '../serve/texts.js';

const MODEL = 'hf:HuggingFaceTB/SmolLM2-135M-Instruct';
const THREADS = Math.min(availableParallelism(), 4);
const ANSWER_TOKENS = 64;
const CONTEXTS = [
  { tokens: 64, rounds: 7, warmUp: 1 },
  { tokens: 2000, rounds: 3, warmUp: 0 },
];
const TARGETS = { decoding: 1.1, prompt: 1 };
const SCORED = { file: 'docs/concepts.md', tokens: 1000 };
const PRECISIONS = [
  { name: 'float32', flags: [], type: 'F32' },
  { name: '8 bits', flags: ['--quantize=int8'], type: 'Q8_0' },
  { name: '4 bits', flags: ['--quantize=int4'], type: 'Q4_0' },
] as const;

type Sides = Record<'proxied' | 'alone' | 'theirs', Engine>;

export async function* run({ folder, scale }: Context): AsyncGenerator<Result> {
  const scaled = (count: number, least: number): number =>
    Math.max(least, Math.ceil(count * scale));
  const gguf = (type: string): string => join(folder, `${type}.gguf`);
  for (const { name, flags, type } of PRECISIONS) {
    const model = join(folder, type);
    execFileSync(process.execPath, [AIRLOCK, 'model', 'pull', MODEL, `--out=${model}`, ...flags]);
    if (type === 'F32') writeGguf(model, gguf(type));
    else quantiseGguf(gguf('F32'), gguf(type), type);
    const theirs = await openLlamaCpp(gguf(type), { threads: THREADS, context: 2304 });
    const alone = await openRuntime(model, THREADS);
    const sides = { theirs, alone, proxied: await openProxied(model, `${model}-data`, THREADS) };
    const baseline = `llama.cpp ${type}`;
    try {
      const prose = theirs.tokenize(Array.from({ length: 300 }, sentences()).join(' '));
      for (const { tokens, rounds, warmUp } of CONTEXTS) {
        const ids = prose.slice(0, scaled(tokens, 16));
        const prompt = { ids, text: theirs.detokenize(ids) };
        const answer = scaled(ANSWER_TOKENS, 16);
        await inTurn(sides, prompt, answer, warmUp);
        const speeds = await inTurn(sides, prompt, answer, scaled(rounds, 1));
        for (const phase of ['decoding', 'prompt'] as const) {
          const of = (side: keyof Sides): number[] => speeds[side].map((one) => one[phase]);
          const row = {
            name: `${name}, ${phase} at ${tokens.toLocaleString('en-US')} tokens`,
            baseline,
            unit: 'tokens/s',
          };
          yield comparison(
            { ...row, target: { atLeast: TARGETS[phase] } },
            of('proxied'),
            of('theirs'),
          );
          yield comparison({ ...row, name: '… the runtime alone' }, of('alone'), of('theirs'));
        }
      }
      const text = theirs
        .tokenize(readFileSync(join(ROOT, SCORED.file), 'utf8'))
        .slice(0, scaled(SCORED.tokens, 16));
      const result = comparison(
        { name: `${name}, perplexity`, baseline, unit: '' },
        [await perplexity(alone, text)],
        [await perplexity(theirs, text)],
      );
      assert(
        type !== 'F32' || Math.abs(result.ratio - 1) < 0.01,
        'the two do not run the same model',
      );
      yield result;
    } finally {
      for (const side of Object.values(sides)) await side.close();
    }
  }
}

async function inTurn(
  sides: Sides,
  prompt: Prompt,
  tokens: number,
  rounds: number,
): Promise<Record<keyof Sides, Speeds[]>> {
  const speeds: Record<keyof Sides, Speeds[]> = { proxied: [], theirs: [], alone: [] };
  const order = Object.keys(speeds) as (keyof Sides)[];
  for (let round = 0; round < rounds; round++)
    for (const side of round % 2 === 0 ? order : order.toReversed())
      speeds[side].push(await sides[side].answer(prompt, tokens));
  return speeds;
}

async function perplexity(engine: LocalEngine, ids: readonly number[]): Promise<number> {
  const logprobs = await engine.score(ids);
  return Math.exp(-logprobs.reduce((sum, one) => sum + one) / logprobs.length);
}
