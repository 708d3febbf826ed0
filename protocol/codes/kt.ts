export type KtFault = 'KT_MALFORMED';

export type KtRefusal = 'KT_HEAD_STALE';
