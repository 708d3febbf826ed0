/** Sentence Transformers' ways to pool. Several are joined in this order. */
export const POOLING_MODES = [
  'cls',
  'max',
  'mean',
  'mean_sqrt_len_tokens',
  'weightedmean',
  'lasttoken',
] as const;

export type PoolingMode = (typeof POOLING_MODES)[number];
