// The steps of a Sentence Transformers model that follow the pooling.
import * as v from 'valibot';
import { uint } from '../../../../protocol/schema.js';
import { fileOf, type ModelContents, readConfig } from '../../contents.js';
import { listTensors, readFloats } from '../../safetensors.js';
import { type Module, only, unknownStep } from '../../text/modules.js';
import { type Activation, activate, activationNamed } from '../activations.js';

/** The steps that keep weights in their folder. */
export const WEIGHTED_STEPS = ['Dense', 'LayerNorm'];
const LAYER_NORM_EPSILON = 1e-5;

const wiring = {
  module_input_name: only('sentence_embedding'),
  module_output_name: only('sentence_embedding'),
};
export const normalizeSchema = v.strictObject(wiring);
const denseSchema = v.strictObject({
  ...wiring,
  in_features: uint,
  out_features: uint,
  bias: v.nullish(v.boolean(), true),
  activation_function: v.optional(v.string(), 'torch.nn.Tanh'),
  use_residual: v.nullish(v.boolean(), false),
});
const layerNormSchema = v.strictObject({ dimension: uint });

interface Dense {
  type: 'Dense';
  inputs: number;
  weight: Float32Array;
  bias: Float32Array | undefined;
  activation: Activation;
  /** Whether the input is added to the output, or the matrix through which it is. */
  residual: boolean | Float32Array;
}

export type Step =
  | { type: 'Normalize' }
  | { type: 'LayerNorm'; inputs: number; weight: Float32Array; bias: Float32Array }
  | Dense;

export function readStep(contents: ModelContents, module: Module): Step[] {
  const { type, config } = module;
  if (type === 'Dropout') return [];
  if (type === 'Normalize') {
    if (!module.atRoot) readConfig(contents, config, normalizeSchema);
    return [{ type }];
  }
  if (!WEIGHTED_STEPS.includes(type)) throw unknownStep(module);
  for (const file of [config, module.weights])
    if (!contents.files.has(file))
      throw new Error(`modules.json has a ${type} step, and ${file} is missing`);

  const bytes = fileOf(contents, module.weights);
  const tensors = listTensors(module.weights, bytes);
  const read = (name: string, ...shape: number[]): Float32Array => {
    const tensor = tensors.find((one) => one.name === name);
    if (tensor === undefined)
      throw new Error(`${module.weights} has no ${name}, which its ${type} step needs`);
    return readFloats(bytes, tensor, shape);
  };
  if (type === 'LayerNorm') {
    const { dimension: inputs } = readConfig(contents, config, layerNormSchema) as {
      dimension: number;
    };
    return [{ type, inputs, weight: read('norm.weight', inputs), bias: read('norm.bias', inputs) }];
  }
  const dense = readConfig(contents, config, denseSchema) as v.InferOutput<typeof denseSchema>;
  const { in_features: inputs, out_features: outputs } = dense;
  return [
    {
      type: 'Dense',
      inputs,
      weight: read('linear.weight', outputs, inputs),
      bias: dense.bias ? read('linear.bias', outputs) : undefined,
      activation: activationNamed(dense.activation_function, `activation_function in ${config}`),
      residual:
        dense.use_residual && (inputs === outputs || read('residual.weight', outputs, inputs)),
    },
  ];
}

export function applyStep(vector: Float64Array, step: Step): Float64Array {
  if (step.type === 'Normalize') return normalize(vector);
  if (vector.length !== step.inputs)
    throw new Error(
      `its ${step.type} step takes ${step.inputs} numbers, and is given ${vector.length}`,
    );
  if (step.type === 'LayerNorm') {
    const mean = vector.reduce((sum, value) => sum + value, 0) / vector.length;
    const centred = vector.map((value) => value - mean);
    const scale = Math.sqrt(norm(centred) ** 2 / vector.length + LAYER_NORM_EPSILON);
    return centred.map(
      (value, at) => (value / scale) * Number(step.weight[at]) + Number(step.bias[at]),
    );
  }
  const { weight, bias, activation, residual } = step;
  const added =
    residual instanceof Float32Array ? multiply(residual, vector) : residual ? vector : undefined;
  return multiply(weight, vector).map(
    (value, at) => activate(activation, value + (bias?.[at] ?? 0)) + (added?.[at] ?? 0),
  );
}

export function norm(vector: Float64Array | Float32Array): number {
  let sum = 0;
  for (const value of vector) sum += value * value;
  return Math.sqrt(sum);
}

export function normalize(vector: Float64Array): Float64Array {
  const length = Math.max(norm(vector), 1e-12);
  return vector.map((value) => value / length);
}

function multiply(matrix: Float32Array, vector: Float64Array): Float64Array {
  const size = vector.length;
  return new Float64Array(matrix.length / size).map((_, row) => {
    let sum = 0;
    for (let at = 0; at < size; at++)
      sum += (matrix[row * size + at] as number) * (vector[at] as number);
    return sum;
  });
}
