// Airlock's two ways to run a decoder: through the proxy, and the runtime alone.
import { strict as assert } from 'node:assert';
import { basename } from 'node:path';
import OpenAI from 'openai';
import { readModel } from '../../../enclave/model/files.js';
import { loadModel } from '../../../enclave/model/load.js';
import { allocateCache } from '../../../enclave/model/runtime/cache.js';
import { cacheSizes, type Decoder, openDecoder } from '../../../enclave/model/runtime/decoder.js';
import { createBrake } from '../../../enclave/model/runtime/run.js';
import { likelihoods } from '../../../enclave/model/tasks/generate/sample.js';
import { PIECE_TOKENS } from '../../../enclave/model/tasks/generate/sequence.js';
import { startProxied } from '../../daemon.js';
import { seconds } from '../compare.js';
import { type Engine, type LocalEngine, timeSteps } from './engine.js';

/** The clocks stop when the proof has been verified. */
export async function openProxied(model: string, data: string, threads: number): Promise<Engine> {
  const { proxy, stop } = await startProxied(data, [`--model=${model}`, `--workers=${threads}`]);
  const { completions } = new OpenAI({ baseURL: `${proxy.url}/v1`, apiKey: 'none', maxRetries: 0 });
  return {
    async answer({ text, ids }, tokens) {
      const request = { model: basename(model), prompt: text, temperature: 0 };
      const started = performance.now();
      let [first, written] = [0, 0];
      const chunks = await completions.create({
        ...request,
        max_tokens: tokens,
        stream: true,
        stream_options: { include_usage: true },
      });
      for await (const { choices, usage } of chunks) {
        if (choices[0]?.text) first ||= performance.now();
        if (usage) assert.equal(usage.prompt_tokens, ids.length);
        written = usage?.completion_tokens ?? written;
      }
      const decoding = (1000 * (written - 1)) / (performance.now() - first);
      assert.equal(written, tokens, 'the answer ended early');
      // A stream's first text waits for a frame, which takes as long as a short prompt does.
      const prompting =
        ids.length > PIECE_TOKENS
          ? (first - started) / 1000
          : await seconds(() => completions.create({ ...request, max_tokens: 1 }));
      return { prompt: ids.length / prompting, decoding };
    },
    close: stop,
  };
}

/** The same graph and cache as in the enclave, with no tokenizer, thread, link or proof. */
export async function openRuntime(path: string, threads: number): Promise<LocalEngine> {
  const model = await loadModel((await readModel(path)).contents, { workers: threads });
  const { session, task } = model.plan;
  assert(task.kind === 'generation');
  const { graph } = task;
  const brake = createBrake();
  async function decoding<T>(
    capacity: number,
    use: (decoder: Decoder) => T | Promise<T>,
  ): Promise<T> {
    const { buffers, free } = allocateCache(cacheSizes(graph, capacity));
    const decoder = openDecoder(session, brake.options, graph, { buffers, capacity });
    try {
      return await use(decoder);
    } finally {
      decoder.close();
      free();
    }
  }
  return {
    answer: (prompt, tokens) =>
      decoding(prompt.ids.length + tokens, (decoder) => {
        const waiting = [...prompt.ids];
        return timeSteps(prompt, tokens, () => {
          while (waiting.length > PIECE_TOKENS) decoder.step(waiting.splice(0, PIECE_TOKENS));
          const logits = decoder.step(waiting.splice(0));
          let best = 0;
          for (let id = 0; id < logits.length; id++)
            if ((logits[id] as number) > (logits[best] as number)) best = id;
          waiting.push(best);
        });
      }),
    score: (ids) =>
      decoding(ids.length, (decoder) =>
        ids
          .slice(1)
          .map((id, at) => Number(likelihoods(decoder.step(ids.slice(at, at + 1)), id, 0)[0]?.[1])),
      ),
    close() {
      brake.close();
      model.close();
    },
  };
}
