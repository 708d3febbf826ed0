export type KtFault =
  | 'KT_MALFORMED'
  | 'KT_VRF_INVALID'
  | 'KT_PROOF_INVALID'
  | 'KT_HEAD_INVALID'
  | 'KT_INCONSISTENT'
  | 'KT_TIME_REVERSED'
  | 'KT_VERSION_HIDDEN'
  | 'KT_VERSION_MISSING'
  | 'KT_VERSION_CHANGED'
  | 'KT_VALUE_INVALID'
  | 'KT_AUDITOR_INVALID'
  | 'KT_AUDIT_FAILED'
  | 'RELEASES_INVALID';

export type KtRefusal =
  | 'KT_HEAD_STALE'
  | 'KT_HEAD_IN_FUTURE'
  | 'KT_AUDITOR_LAGGING'
  | 'KT_VERSION_EXPIRED'
  | 'KT_UNEXPECTED_VERSION'
  | 'NOT_IN_DIRECTORY'
  | 'RELEASE_REVOKED';

/** The directory cannot answer yet, or another update came first. */
export type KtOutage = 'KT_UNAVAILABLE' | 'KT_VERSION_TAKEN';
