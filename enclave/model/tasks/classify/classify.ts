// Text classification, as transformers' pipeline scores it.
import type { TensorSpec } from '../../runtime/session.js';
import { labelsOf } from '../../text/config.js';
import { type Loading, planText, type TextPlan } from '../../text/plan.js';
import { type Engine, requireNumbers, runTexts } from '../../text/run.js';
import { activate, best, softmax } from '../activations.js';
import { widthOf } from '../response.js';
import type { Output } from '../tensors/oip.js';

export interface ClassifyTask {
  kind: 'classification';
  text: TextPlan;
  outputs: readonly TensorSpec[];
  labels: readonly string[];
  scores: 'softmax' | 'Sigmoid' | 'Identity';
}

export async function planClassification(loading: Loading, output: string): Promise<ClassifyTask> {
  const labels = labelsOf(loading.config);
  const problem = loading.config.problem_type;
  const exclusive = problem !== 'multi_label_classification' && labels.length > 1;
  return {
    kind: 'classification',
    text: await planText(loading, { output, pipeline: true }),
    outputs: [
      { name: 'label', datatype: 'BYTES', shape: [-1] },
      { name: 'score', datatype: 'FP32', shape: [-1] },
      { name: 'probabilities', datatype: 'FP32', shape: [-1, labels.length] },
    ],
    labels,
    scores: problem === 'regression' ? 'Identity' : exclusive ? 'softmax' : 'Sigmoid',
  };
}

/** Gives `label`, its `score`, and the `probabilities` of all labels, for each text. */
export async function classify(
  engine: Engine,
  { text, labels, scores }: ClassifyTask,
  texts: readonly string[],
): Promise<Output[]> {
  const rows = await runTexts(engine, text, { texts }, (result) => {
    requireNumbers(
      result,
      labels.length,
      `logit for each of the ${labels.length} labels in config.json`,
    );
    return scores === 'softmax'
      ? softmax(result.values)
      : Array.from(result.values, (logit) => activate(scores, logit));
  });
  const winners = rows.map(best);
  const shape = [texts.length];
  return [
    {
      name: 'label',
      datatype: 'BYTES',
      shape,
      data: winners.map((at) => labels[at] as string),
      room: texts.length * widthOf(labels),
    },
    {
      name: 'score',
      datatype: 'FP32',
      shape,
      data: Float32Array.from(winners, (at, row) => Number(rows[row]?.[at])),
    },
    {
      name: 'probabilities',
      datatype: 'FP32',
      shape: [...shape, labels.length],
      data: Float32Array.from(rows.flat()),
    },
  ];
}
