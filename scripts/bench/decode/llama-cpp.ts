// llama.cpp, through node-llama-cpp's prebuilt libraries, with its defaults.
import { strict as assert } from 'node:assert';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import koffi from 'koffi';
import { installPeers } from '../inputs.js';
import { type LocalEngine, timeSteps } from './engine.js';

const VERSION = '3.22.3';
/** llama.h's `llama_ftype`. */
const FILE_TYPES = { Q4_0: 2, Q8_0: 7 };
const PLATFORM =
  process.platform === 'darwin' && process.arch === 'arm64'
    ? 'mac-arm64-metal'
    : `${process.platform.replace('darwin', 'mac')}-${process.arch}`;

/** As much of node-llama-cpp as is used here. */
interface Sequence {
  clearHistory(): Promise<void>;
  evaluate(ids: number[], options: object): AsyncGenerator<number>;
  controlledEvaluate(
    input: [number, object][],
  ): Promise<{ next: { logits: Map<number, number>; totalLogitWeight: number } }[]>;
}
interface Model {
  tokenize(text: string): number[];
  detokenize(ids: readonly number[]): string;
  createContext(options: object): Promise<{ getSequence(): Sequence }>;
}

export type LlamaCpp = LocalEngine & Pick<Model, 'tokenize' | 'detokenize'>;

/** Its optional packages are gigabytes for graphics cards, so only this machine's is named. */
const install = (): string =>
  join(
    installPeers(
      'llama-cpp',
      { dependencies: { 'node-llama-cpp': VERSION, [`@node-llama-cpp/${PLATFORM}`]: VERSION } },
      ['--omit=optional'],
    ),
    'node_modules',
  );

let library: ReturnType<typeof koffi.load> | undefined;

/** With llama.cpp's own quantiser, which node-llama-cpp has but does not offer. */
export function quantiseGguf(from: string, to: string, type: keyof typeof FILE_TYPES): void {
  const folder = join(install(), '@node-llama-cpp', PLATFORM, 'bins', PLATFORM);
  library ??= koffi.load(
    join(folder, String(readdirSync(folder).find((name) => name.startsWith('libllama.')))),
  );
  // Only the first two members are set. `rest` has room for all others.
  const settings = koffi.struct({
    threads: 'int32_t',
    type: 'int32_t',
    rest: koffi.array('uint8_t', 248),
  });
  const defaults = library.func('llama_model_quantize_default_params', settings, []);
  const quantise = library.func('llama_model_quantize', 'uint32_t', [
    'str',
    'str',
    koffi.pointer(settings),
  ]);
  // It logs each tensor. Only this thread can call JavaScript, so it gets no others.
  const setLog = library.func('llama_log_set', 'void', ['void *', 'void *']);
  const silent = koffi.register(
    () => {},
    koffi.pointer(koffi.proto('void', ['int', 'void *', 'void *'])),
  );
  setLog(silent, null);
  const status = quantise(from, to, { ...defaults(), threads: 1, type: FILE_TYPES[type] });
  setLog(null, null);
  koffi.unregister(silent);
  assert.equal(status, 0, `llama.cpp cannot quantise ${from}`);
}

export async function openLlamaCpp(
  modelPath: string,
  { threads, context }: { threads: number; context: number },
): Promise<LlamaCpp> {
  const { getLlama } = await import(
    pathToFileURL(join(install(), 'node-llama-cpp/dist/index.js')).href
  );
  const llama = await getLlama({
    gpu: PLATFORM.endsWith('metal') && 'metal',
    build: 'never',
    skipDownload: true,
    maxThreads: threads,
    logLevel: 'error',
  });
  const model: Model = await llama.loadModel({ modelPath, gpuLayers: 0 });
  const sequence = (await model.createContext({ contextSize: context, threads })).getSequence();
  return {
    tokenize: (text) => model.tokenize(text),
    detokenize: (ids) => model.detokenize(ids),
    async answer(prompt, tokens) {
      await sequence.clearHistory();
      const steps = sequence.evaluate(prompt.ids, { temperature: 0, yieldEogToken: true });
      const speeds = await timeSteps(prompt, tokens, async () =>
        assert(!(await steps.next()).done),
      );
      await steps.return(undefined);
      return speeds;
    },
    async score(ids) {
      await sequence.clearHistory();
      // The selected token is the likeliest, and the total weight is relative to it.
      const results = await sequence.controlledEvaluate(
        ids.slice(0, -1).map((id, at) => [
          id,
          {
            generateNext: {
              logits: { filter: { tokens: [ids[at + 1]], includeSelected: true } },
              totalLogitWeight: true,
            },
          },
        ]),
      );
      return results.map(
        ({ next: { logits, totalLogitWeight } }, at) =>
          Number(logits.get(ids[at + 1] as number)) -
          Math.max(...logits.values()) -
          Math.log(totalLogitWeight),
      );
    },
    close: () => llama.dispose(),
  };
}
