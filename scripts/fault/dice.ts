import { createHash } from 'node:crypto';

/** Gives a whole number below `sides`. */
export type Dice = (sides: number) => number;

export function seededDice(seed: string): Dice {
  let rolls = 0;
  return (sides) =>
    createHash('sha256').update(`${seed}/roll/${rolls++}`).digest().readUIntBE(0, 6) % sides;
}
