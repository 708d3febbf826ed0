// Key Transparency (draft-ietf-keytrans-protocol-02) as a library with no I/O of its own.
export { AirlockError, isRejection } from '../errors.js';
export { AuditorState, auditEntry, auditPage, NEW_AUDITOR, signAuditorHead } from './auditor.js';
export {
  type Configuration,
  configurationId,
  configurationSchema,
  configurationToJson,
  type Deployment,
  encodeConfiguration,
} from './config.js';
export { ExpiryError } from './expiry.js';
export {
  AuditorUpdate,
  AuditPage,
  AuditRequest,
  ExpiryProof,
  ManagerUpdateRequest,
  MonitorRequest,
  MonitorResponse,
  SearchRequest,
  SearchResponse,
  UpdateRequest,
  UpdateResponse,
} from './messages.js';
export { type Manager, type OperatorOptions, serviceOperator } from './operator.js';
export { append, type Change, keepFresh } from './prover/append.js';
export { acceptAuditorHead, proveAudit } from './prover/audit.js';
export { type Log, type LogOptions, openLog } from './prover/log.js';
export { logService, managerService } from './prover/service.js';
export {
  type KeyValueReader,
  type KeyValueStore,
  type KeyValueTransaction,
  memoryStore,
} from './prover/storage.js';
export { AuditorTreeHead } from './structures.js';
export {
  CIPHER_SUITES,
  type CipherSuite,
  KT_128_SHA256_Ed25519,
  KT_128_SHA256_P256,
} from './suites.js';
export { type Codec, decode, encode } from './tls.js';
export type { Moment } from './user/head.js';
export { type MonitorResult, verifyMonitor } from './user/monitor.js';
export { monitorLabels } from './user/monitoring.js';
export {
  type Connection,
  searchLabel,
  type Transport,
  updateLabel,
} from './user/operations.js';
export { own, type SearchResult, verifySearch, verifyUpdate } from './user/search.js';
export { lastOf, NEW_USER, UserState } from './user/state.js';
