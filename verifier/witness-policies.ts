// A trust file's `witnesses`: the text of a C2SP policy file, whole or as a list of its lines.
import * as v from 'valibot';
import { messageOf } from '../protocol/errors.js';
import type { Schema } from '../protocol/schema.js';
import { parseWitnessPolicy, type WitnessPolicy } from '../protocol/tlog/policy.js';

export interface TrustedWitnesses extends WitnessPolicy {
  /** As they were written. */
  readonly lines: readonly string[];
}

/** The format knows only LF, but an editor or a checkout may have made it CRLF. */
export function readWitnesses(text: string, subject?: string): TrustedWitnesses {
  const lines = text.replace(/(?:\r?\n)+$/, '').split(/\r?\n/);
  return { ...parseWitnessPolicy(lines.join('\n'), subject), lines };
}

export const witnessesSchema: Schema<TrustedWitnesses[]> = v.pipe(
  v.union([v.string(), v.array(v.string())], "expected a policy file's text, or its lines"),
  v.rawTransform(({ dataset, addIssue, NEVER }) => {
    try {
      return [readWitnesses([dataset.value].flat().join('\n'), 'the policy')];
    } catch (error) {
      addIssue({ message: messageOf(error) });
      return NEVER;
    }
  }),
);
