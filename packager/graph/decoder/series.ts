// Math.exp, Math.log, Math.sin and `**` may round differently on another processor or in another
// Node. These use only the four operations that IEEE 754 fixes to the bit, so a model's hash can
// depend on them.

export function exp(x: number): number {
  let halvings = 0;
  let rest = x;
  for (; Math.abs(rest) > 0.5; rest /= 2) halvings++;
  let sum = 1;
  for (let n = 18; n > 0; n--) sum = 1 + (sum * rest) / n;
  for (; halvings > 0; halvings--) sum *= sum;
  return sum;
}

/** Of a positive number. */
export function log(x: number): number {
  let doublings = 0;
  let rest = x;
  for (; rest > 1.5; rest /= 2) doublings++;
  for (; rest < 0.75; rest *= 2) doublings--;
  const z = (rest - 1) / (rest + 1);
  let sum = 0;
  for (let n = 27; n > 0; n -= 2) sum = 1 / n + sum * z * z;
  return 2 * z * sum + doublings * Math.LN2;
}

export function cos(angle: number): number {
  const x = angle - 2 * Math.PI * Math.round(angle / (2 * Math.PI));
  let sum = 1;
  for (let n = 26; n > 0; n -= 2) sum = 1 - (sum * x * x) / (n * (n - 1));
  return sum;
}

export function sin(angle: number): number {
  const x = angle - 2 * Math.PI * Math.round(angle / (2 * Math.PI));
  let sum = 1;
  for (let n = 27; n > 1; n -= 2) sum = 1 - (sum * x * x) / (n * (n - 1));
  return x * sum;
}
