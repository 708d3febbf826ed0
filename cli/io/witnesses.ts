import { demanding, type Trust } from '../../verifier/trust.js';
import { readWitnesses, type TrustedWitnesses } from '../../verifier/witness-policies.js';
import { decodeText, readBytes, readTrust } from './input.js';

export interface WitnessFlags {
  trust: string;
  witnesses?: string[];
  witnessWait?: number;
}

export async function readWitnessPolicy(path: string): Promise<TrustedWitnesses> {
  const bytes = await readBytes(path);
  // A comment may hold any bytes.
  const text = decodeText(bytes) ?? new TextDecoder().decode(bytes);
  return readWitnesses(text, `the witness policy ${path}`);
}

/** `trust`, with the quorum of each file added to its own. */
export async function withWitnessFiles(trust: Trust, paths: string[] = []): Promise<Trust> {
  const policies = [];
  for (const path of paths) policies.push(await readWitnessPolicy(path));
  return demanding(trust, policies);
}

export async function readDemands({ trust, witnesses }: WitnessFlags): Promise<Trust> {
  return withWitnessFiles(await readTrust(trust), witnesses);
}

export function witnessWaitMs({ witnessWait }: WitnessFlags): number | undefined {
  return witnessWait === undefined ? undefined : witnessWait * 1000;
}
