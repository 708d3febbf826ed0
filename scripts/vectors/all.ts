import { actaVectors } from './acta.js';
import { airVectors } from './air.js';
import { ktVectors } from './kt.js';
import { mmrVectors } from './mmr.js';
import type { VectorFiles } from './seeds.js';

export async function allVectors(): Promise<VectorFiles> {
  return { ...actaVectors(), ...airVectors(), ...(await mmrVectors()), ...(await ktVectors()) };
}
