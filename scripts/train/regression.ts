import { shuffled } from './random.js';

const EPOCHS = 30;
const FIRST_RATE = 2;
const WEIGHT_DECAY = 1e-4;

export interface Example {
  /** The features that are not zero, as index and value. */
  features: (readonly [number, number])[];
  positive: boolean;
}

export interface Regression {
  weights: Float64Array;
  bias: number;
}

/** Logistic regression by stochastic gradient descent, with a rate that falls linearly to zero. */
export function fitRegression(
  examples: readonly Example[],
  size: number,
  seed: string,
): Regression {
  const weights = new Float64Array(size);
  let bias = 0;
  for (let epoch = 0; epoch < EPOCHS; epoch++) {
    const rate = FIRST_RATE * (1 - epoch / EPOCHS);
    for (const { features, positive } of shuffled(examples, `${seed}/${epoch}`)) {
      const logit = features.reduce(
        (sum, [index, value]) => sum + value * (weights[index] ?? 0),
        bias,
      );
      const error = 1 / (1 + Math.exp(-logit)) - Number(positive);
      for (const [index, value] of features) {
        const weight = weights[index] ?? 0;
        weights[index] = weight - rate * (error * value + WEIGHT_DECAY * weight);
      }
      // The bias is in every example, so the same rate would make it swing.
      bias -= 0.01 * rate * error;
    }
  }
  return { weights, bias };
}
