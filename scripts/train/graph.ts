import { encodeModel, floats, integers, node, value } from '../onnx.js';
import type { Regression } from './regression.js';

const ONNX_FLOAT = 1;

/** Marks which words occur, weighs them by `idf`, scales to unit length, applies the regression. */
export function classifierGraph(idf: readonly number[], { weights, bias }: Regression): Uint8Array {
  const size = idf.length;
  return encodeModel({
    name: 'spam-classifier',
    input: [
      value('input_ids', 'INT64', ['batch', 'tokens']),
      value('attention_mask', 'INT64', ['batch', 'tokens']),
    ],
    output: [value('logits', 'FLOAT', ['batch', 2])],
    initializer: [
      integers('vocabulary_size', [size]),
      integers('word_axis', [1]),
      floats('idf', [size], idf),
      floats('epsilon', [1], [1e-12]),
      floats('weights', [size, 1], weights),
      floats('bias', [1], [bias]),
      // The softmax of (-x/2, x/2) is the logistic function of x.
      floats('to_labels', [2], [-0.5, 0.5]),
    ],
    node: [
      node('Shape', ['input_ids'], 'batch', { end: 1 }),
      node('Concat', ['batch', 'vocabulary_size'], 'bag_shape', { axis: 0 }),
      node('ConstantOfShape', ['bag_shape'], 'zeros'),
      node('Cast', ['attention_mask'], 'mask', { to: ONNX_FLOAT }),
      node('ScatterElements', ['zeros', 'input_ids', 'mask'], 'bag', { axis: 1, reduction: 'max' }),
      node('Mul', ['bag', 'idf'], 'features'),
      node('ReduceL2', ['features', 'word_axis'], 'norm'),
      node('Max', ['norm', 'epsilon'], 'divisor'),
      node('MatMul', ['features', 'weights'], 'sum'),
      node('Div', ['sum', 'divisor'], 'scaled'),
      node('Add', ['scaled', 'bias'], 'logit'),
      node('Mul', ['logit', 'to_labels'], 'logits'),
    ],
  });
}
