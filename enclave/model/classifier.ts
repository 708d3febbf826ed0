import * as v from 'valibot';
import { InputError } from '../../protocol/errors.js';
import { type ModelContents, readConfig } from './contents.js';
import type { Output } from './oip.js';
import type { Runtime, TensorSpec } from './runtime.js';
import { loadText } from './text.js';

const MAX_TEXTS = 256;

const configSchema = v.object({
  architectures: v.nullish(v.array(v.string()), []),
  id2label: v.nullish(v.record(v.string(), v.string()), { 0: 'LABEL_0', 1: 'LABEL_1' }),
  problem_type: v.nullish(v.string()),
});

export interface Classifier {
  readonly outputs: readonly TensorSpec[];
  /** Gives `label`, its `score`, and the `probabilities` of all labels, for each text. */
  classify(texts: readonly string[]): Promise<Output[]>;
}

/** Gives undefined unless the files describe a text classifier. */
export function loadClassifier(contents: ModelContents, runtime: Runtime): Classifier | undefined {
  const config = readConfig(contents, 'config.json', configSchema);
  if (!config?.architectures.some((name) => name.endsWith('ForSequenceClassification')))
    return undefined;
  const runText = loadText(contents, runtime);
  const logits = runtime.outputs.find(({ name }) => name === 'logits') ?? runtime.outputs[0];
  if (runText === undefined || logits === undefined) return undefined;

  const labels = Object.keys(config.id2label).map((_, index) => {
    const label = config.id2label[index];
    if (label === undefined) throw new Error(`id2label in config.json has no label ${index}`);
    return label;
  });
  const width = Math.max(...labels.map((label) => Buffer.byteLength(JSON.stringify(label))));
  const activate = activation(config.problem_type, labels.length);

  const score = async (text: string): Promise<number[]> => {
    const { values } = await runText(text, logits.name);
    if (values.length === labels.length && values.every(Number.isFinite)) return activate(values);
    throw new InputError(
      'MODEL_INVALID',
      `the model did not give a finite logit for each of the ${labels.length} labels in config.json`,
    );
  };

  return {
    outputs: [
      { name: 'label', datatype: 'BYTES', shape: [-1] },
      { name: 'score', datatype: 'FP32', shape: [-1] },
      { name: 'probabilities', datatype: 'FP32', shape: [-1, labels.length] },
    ],
    async classify(texts) {
      if (texts.length < 1 || texts.length > MAX_TEXTS) {
        throw new InputError(
          'BAD_REQUEST',
          `a request holds 1 to ${MAX_TEXTS} texts, not ${texts.length}`,
        );
      }
      const rows: number[][] = [];
      for (const text of texts) rows.push(await score(text));
      const scores = rows.map((row) => Math.max(...row));
      const winners = rows.map((row) => labels[row.indexOf(Math.max(...row))] as string);
      const shape = [texts.length];
      return [
        { name: 'label', datatype: 'BYTES', shape, data: winners, width },
        { name: 'score', datatype: 'FP32', shape, data: Float32Array.from(scores) },
        {
          name: 'probabilities',
          datatype: 'FP32',
          shape: [...shape, labels.length],
          data: Float32Array.from(rows.flat()),
        },
      ];
    },
  };
}

/** The choice that Transformers' text-classification pipeline makes. */
function activation(
  problem: string | null | undefined,
  labels: number,
): (logits: number[]) => number[] {
  if (problem === 'regression') return (logits) => logits;
  if (problem !== 'multi_label_classification' && labels > 1) return softmax;
  return (logits) => logits.map((logit) => 1 / (1 + Math.exp(-logit)));
}

function softmax(logits: readonly number[]): number[] {
  const top = Math.max(...logits);
  const weights = logits.map((logit) => Math.exp(logit - top));
  const total = weights.reduce((sum, weight) => sum + weight, 0);
  return weights.map((weight) => weight / total);
}
