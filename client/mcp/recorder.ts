import type { ActaEnvelope, Statement } from '../../protocol/acta/envelope.js';

/** Signs a statement into a chain, with the named fields committed. Resolves once it is durable. */
export type Recorder = (statement: Statement, commit: readonly string[]) => Promise<ActaEnvelope>;
