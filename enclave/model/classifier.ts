import * as v from 'valibot';
import { InputError, messageOf } from '../../protocol/errors.js';
import { isJsonObject, type JsonObject, parseJson } from '../../protocol/json.js';
import type { ModelContents } from './files.js';
import type { Runtime } from './runtime.js';
import type { Tensor } from './tensors.js';
import { createTokenize } from './tokenizer.js';

const MAX_TEXTS = 256;

const classifierConfig = v.object({
  architectures: v.pipe(
    v.array(v.string()),
    v.someItem((name) => name.endsWith('ForSequenceClassification')),
  ),
  id2label: v.pipe(v.record(v.string(), v.string()), v.minEntries(2)),
  problem_type: v.nullish(v.literal('single_label_classification')),
});

/** Gives `label`, its `score`, and the `probabilities` of all labels, for each text. */
export type Classify = (texts: readonly string[]) => Promise<Tensor[]>;

/** Gives undefined unless the files describe a text classifier that picks one label. */
export function loadClassifier(contents: ModelContents, runtime: Runtime): Classify | undefined {
  const config = readJson(contents, 'config.json');
  const definition = readJson(contents, 'tokenizer.json');
  if (definition === undefined || !v.is(classifierConfig, config)) return undefined;

  const labels = Object.keys(config.id2label).map((_, index) => {
    const label = config.id2label[index];
    if (label === undefined) throw new Error(`id2label in config.json has no label ${index}`);
    return label;
  });
  const width = Math.max(...labels.map((label) => Buffer.byteLength(JSON.stringify(label))));
  const tokenize = createTokenize(definition, readJson(contents, 'tokenizer_config.json'));

  return async (texts) => {
    if (texts.length < 1 || texts.length > MAX_TEXTS) {
      throw new InputError(
        'BAD_REQUEST',
        `a request holds 1 to ${MAX_TEXTS} texts, not ${texts.length}`,
      );
    }
    const inputs = tokenize(texts).filter(({ name }) =>
      runtime.inputs.some((input) => input.name === name),
    );
    const logits = (await runtime.run(inputs)).find(({ name }) => name === 'logits');
    if (logits?.data.length !== texts.length * labels.length) {
      throw new InputError(
        'MODEL_INVALID',
        `the model gave no "logits" for ${labels.length} labels`,
      );
    }
    const values = Array.from(logits.data, Number);
    const rows = texts.map((_, row) =>
      softmax(values.slice(row * labels.length, (row + 1) * labels.length)),
    );
    const scores = rows.map((row) => Math.max(...row));
    const winners = rows.map((row, index) => labels[row.indexOf(scores[index] ?? Number.NaN)]);
    if (!winners.every((label) => label !== undefined)) {
      throw new InputError('MODEL_INVALID', 'the model gave logits that are not numbers');
    }
    return [
      { name: 'label', datatype: 'BYTES', shape: [texts.length], data: winners, width },
      { name: 'score', datatype: 'FP32', shape: [texts.length], data: scores },
      {
        name: 'probabilities',
        datatype: 'FP32',
        shape: [texts.length, labels.length],
        data: rows.flat(),
      },
    ];
  };
}

function softmax(logits: readonly number[]): number[] {
  const top = Math.max(...logits);
  const weights = logits.map((logit) => Math.exp(logit - top));
  const total = weights.reduce((sum, weight) => sum + weight, 0);
  return weights.map((weight) => Math.fround(weight / total));
}

function readJson(contents: ModelContents, name: keyof ModelContents): JsonObject | undefined {
  const bytes = contents[name];
  if (bytes === undefined) return undefined;
  try {
    const json = parseJson(bytes);
    if (isJsonObject(json)) return json;
    throw new Error('not a JSON object');
  } catch (cause) {
    throw new Error(`${name}: ${messageOf(cause)}`, { cause });
  }
}
