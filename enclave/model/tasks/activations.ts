// The functions that a model's files can name, by their classes in PyTorch.
const ACTIVATIONS = {
  Identity: (x) => x,
  Sigmoid: (x) => 1 / (1 + Math.exp(-x)),
  Tanh: Math.tanh,
  ReLU: (x) => Math.max(0, x),
  SiLU: (x) => x / (1 + Math.exp(-x)),
  GELU: (x) => x * normalCdf(x),
} satisfies Record<string, (x: number) => number>;

export type Activation = keyof typeof ACTIVATIONS;

/** `setting` says where the name stands. */
export function activationNamed(path: string, setting: string): Activation {
  const name = /^torch\.nn\.(?:modules\.(?:\w+\.)?)?(\w+)$/.exec(path)?.[1] ?? '';
  if (Object.hasOwn(ACTIVATIONS, name)) return name as Activation;
  throw new Error(`${setting} is ${path.slice(0, 100)}, which Airlock does not implement`);
}

export function activate(name: Activation, x: number): number {
  return ACTIVATIONS[name](x);
}

export function softmax(logits: Float32Array): number[] {
  const top = logits.reduce((most, logit) => Math.max(most, logit));
  const weights = Array.from(logits, (logit) => Math.exp(logit - top));
  const total = weights.reduce((sum, weight) => sum + weight, 0);
  return weights.map((weight) => weight / total);
}

/** The place of the first of the greatest. */
export function best(scores: readonly number[]): number {
  return scores.reduce((top, score, at) => (score > (scores[top] as number) ? at : top), 0);
}

/** By its Taylor series, whose terms all have one sign. */
function normalCdf(x: number): number {
  if (Math.abs(x) > 8) return x > 0 ? 1 : 0;
  let sum = 0;
  for (let term = x, odd = 3; sum + term !== sum; term *= (x * x) / odd, odd += 2) {
    if (Number.isNaN(term)) return term;
    sum += term;
  }
  return 0.5 + (sum * Math.exp((-x * x) / 2)) / Math.sqrt(2 * Math.PI);
}
