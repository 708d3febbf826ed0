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
export type { LogSource } from '../protocol/chunks.js';
export {
  AirlockError,
  type ErrorCode,
  InputError,
  PolicyError,
  ServiceError,
  VerificationError,
} from '../protocol/errors.js';
export { RefusalError } from '../protocol/remote/refusal.js';
export type { CallerHeaders } from '../protocol/remote/relay-api.js';
export { type ChainOptions, type ChainReport, verifyActaChain } from '../verifier/acta/chain.js';
export type { Decider } from '../verifier/acta/decider.js';
export {
  type EnvelopeOptions,
  type EnvelopeReport,
  verifyActaEnvelope,
} from '../verifier/acta/envelope.js';
export { type AirOptions, type ReceiptOptions, verifyAirReceipt } from '../verifier/air.js';
export type { AuditCounts, CountGroup, RequestCounts } from '../verifier/audit/counts.js';
export type { AuditedEntry } from '../verifier/audit/facts.js';
export type { AuditFilter } from '../verifier/audit/filter.js';
export type { Freshness } from '../verifier/audit/freshness.js';
export type { AuditReport, EnclaveSummary, Finding } from '../verifier/audit/report.js';
export type { AuditRow } from '../verifier/audit/rows.js';
export { type BundleInput, type BundleReport, verifyBundle } from '../verifier/bundle.js';
export type { BundleFacts } from '../verifier/bundle-facts.js';
export { type BundleFile, type BundlesOptions, verifyBundles } from '../verifier/bundles.js';
export type { BundleRow, BundlesReport } from '../verifier/bundles-report.js';
export {
  type EvidenceOptions,
  type EvidenceReport,
  verifyEvidence,
} from '../verifier/lone-evidence.js';
export type { Check, Report } from '../verifier/report.js';
export { parseTrust, type Trust, type TrustInput } from '../verifier/trust.js';
export type { Cosigner } from '../verifier/witnesses.js';
export { type AuditOptions, auditLog } from './audit/audit.js';
export type { DirectoryMemory } from './directory/follower.js';
export { pinReleases } from './directory/log-audit.js';
export { type Conflict, LogConflictError } from './log/follow.js';
export { createLogFollower, type FollowerOptions, type LogFollower } from './log/follower.js';
export type { LogMemory } from './log/view.js';
export {
  type InferRequest,
  type InputTensor,
  type ModelMetadata,
  type OutputTensor,
  textRequest,
} from './session/bodies.js';
export type { ChatOptions, ChatRequest, ToolCall } from './session/chat.js';
export {
  type ChatAnswer,
  type Classification,
  type Client,
  type ClientOptions,
  createClient,
  type Embeddings,
  type Entities,
  type Ranking,
  type Rejection,
  type VerifiedAnswer,
} from './session/client.js';
export type { CallOptions, Proof } from './session/session.js';
export type { Entity, Ranked } from './session/tasks.js';
