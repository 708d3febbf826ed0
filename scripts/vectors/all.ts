import { airVectors } from './air.js';
import { mmrVectors } from './mmr.js';
import type { VectorFiles } from './seeds.js';

export async function allVectors(): Promise<VectorFiles> {
  return { ...airVectors(), ...(await mmrVectors()) };
}
