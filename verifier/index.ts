// The library's public interface: what a relying party needs, with no runtime or database.

export {
  type AgentOptions,
  agentCredentials,
  apiKeyCredentials,
} from '../protocol/acta/credentials.js';
export { signerFromJwk } from '../protocol/acta/private-key.js';
export { memoryReplayStore, type ReplayStore } from '../protocol/air/policy.js';
export { type Bundle, parseBundle, serializeBundle } from '../protocol/bundle.js';
export { type Checkpoint, verifyCheckpoint } from '../protocol/checkpoint.js';
export {
  AirlockError,
  type ErrorCode,
  InputError,
  PolicyError,
  ServiceError,
  VerificationError,
} from '../protocol/errors.js';
export { type ChainOptions, type ChainReport, verifyActaChain } from './acta/chain.js';
export { type EnvelopeOptions, type EnvelopeReport, verifyActaEnvelope } from './acta/envelope.js';
export { type AirOptions, type ReceiptOptions, verifyAirReceipt } from './air.js';
export { type AuditedEntry, type AuditOptions, auditLog } from './audit/audit.js';
export type { AuditReport, EnclaveSummary, Finding } from './audit/report.js';
export { verifyBundle } from './bundle.js';
export {
  type InferRequest,
  type InputTensor,
  type ModelMetadata,
  type OutputTensor,
  textRequest,
} from './client/bodies.js';
export {
  type Classification,
  type Client,
  type ClientOptions,
  createClient,
  type Embeddings,
  type Entities,
  type Ranking,
  type Rejection,
  type VerifiedAnswer,
} from './client/client.js';
export { RefusalError } from './client/refusal.js';
export type { CallerHeaders } from './client/relay-api.js';
export type { CallOptions, Proof } from './client/session.js';
export type { Entity, Ranked } from './client/tasks.js';
export type { DirectoryMemory } from './directory/follower.js';
export { pinReleases } from './directory/log-audit.js';
export { type EvidenceOptions, type EvidenceReport, verifyEvidence } from './evidence/verify.js';
export { type Conflict, LogConflictError } from './log/follow.js';
export { createLogFollower, type FollowerOptions, type LogFollower } from './log/follower.js';
export type { LogSource } from './log/source.js';
export type { Check, Report } from './report.js';
export { parseTrust, type Trust } from './trust.js';
