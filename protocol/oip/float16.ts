// IEEE 754 binary16, for which Node 20 has no array.

const SIGN = 0x8000;
const INFINITY = 0x7c00;
const QUIET_NAN = 0x7e00;

export function fromFloat16(bits: number): number {
  const exponent = (bits >> 10) & 31;
  const fraction = bits & 1023;
  let magnitude = exponent === 0 ? fraction * 2 ** -24 : (1024 + fraction) * 2 ** (exponent - 25);
  if (exponent === 31) magnitude = fraction === 0 ? Infinity : Number.NaN;
  return bits & SIGN ? -magnitude : magnitude;
}

/** Rounds to the nearest, and a tie to even. */
export function toFloat16(value: number): number {
  if (Number.isNaN(value)) return QUIET_NAN;
  const sign = value < 0 || Object.is(value, -0) ? SIGN : 0;
  const magnitude = Math.abs(value);
  let exponent = -14;
  while (exponent < 16 && magnitude >= 2 ** (exponent + 1)) exponent++;
  const steps = magnitude / 2 ** (exponent - 10);
  const rounded = steps % 2 === 0.5 ? Math.floor(steps) : Math.round(steps);
  // The leading bit of `rounded`, and any carry, add to the exponent field.
  return sign | Math.min(INFINITY, (exponent + 14) * 1024 + rounded);
}
