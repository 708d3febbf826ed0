// What an operator settles that the model's files leave open. It is one more file of the model, and
// so inside its hash.
import * as v from 'valibot';
import { canonicalJson } from '../../protocol/json.js';
import { conform, uint } from '../../protocol/schema.js';
import { type ModelContents, readConfig } from './contents.js';
import { POOLING_MODES } from './tasks/embed/modes.js';

export const CHOICES_FILE = 'airlock.json';

const choicesSchema = v.strictObject({
  graph: v.optional(v.string()),
  maxTokens: v.optional(v.pipe(uint, v.minValue(1))),
  normalize: v.optional(v.boolean()),
  pooling: v.optional(v.picklist(POOLING_MODES)),
});

export type Choices = v.InferOutput<typeof choicesSchema>;

export function readChoices(contents: Pick<ModelContents, 'files'>): Choices {
  return readConfig(contents, CHOICES_FILE, choicesSchema) ?? {};
}

/** Those that were made, out of an object that may hold other things too. */
export function pickChoices({ graph, maxTokens, normalize, pooling }: Choices): Choices {
  const made = Object.entries({ graph, maxTokens, normalize, pooling }).filter(
    ([, value]) => value !== undefined,
  );
  return conform(choicesSchema, Object.fromEntries(made));
}

/** The same choices give the same bytes, whether they come from flags or from a folder. */
export function addChoices(files: Map<string, Uint8Array>, given: Choices): Choices {
  const made = pickChoices(given);
  const choices = { ...readChoices({ files }), ...made };
  if (Object.keys(made).length > 0) files.set(CHOICES_FILE, canonicalJson(choices));
  return choices;
}

/** The flags that give these choices. */
export function choiceFlags(choices: Choices): string[] {
  return Object.entries(pickChoices(choices)).map(([name, value]) => {
    if (typeof value === 'boolean') return value ? `--${name}` : `--no-${name}`;
    return `--${name === 'maxTokens' ? 'max-tokens' : name}=${value}`;
  });
}
