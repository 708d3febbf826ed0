// The requests of OpenAI's two calls for text. A field is enforced, changes nothing, or is refused.
import * as v from 'valibot';
import { SALT_FIELD } from '../../../../protocol/http.js';
import { isJsonObject, type JsonObject } from '../../../../protocol/json.js';
import { uint } from '../../../../protocol/schema.js';
import { parseCall, refuseOtherFields } from '../fields.js';
import type { Job } from '../job.js';

const MAX_MESSAGES = 4096;
const MAX_TOOLS = 128;
const MAX_ALTERNATIVES = 20;
const STOPS = { count: 16, length: 256 };
const NOT_APPLIED = 'Airlock does not apply this, and will not answer as if it had; leave it out';

/** A field that is accepted only where it asks for what happens anyway. */
const idle = (...values: unknown[]): v.GenericSchema<unknown> =>
  v.optional(
    v.custom(
      (value) => [null, ...values].some((one) => JSON.stringify(one) === JSON.stringify(value)),
      NOT_APPLIED,
    ),
  );
const ignored = v.optional(v.unknown());
const flag = v.nullish(v.boolean(), false);
const within = (min: number, max: number): v.GenericSchema<number | null | undefined> =>
  v.nullish(v.pipe(v.number(), v.minValue(min), v.maxValue(max)));
const length = v.nullish(v.pipe(uint, v.minValue(1)));
const alternatives = v.nullish(v.pipe(uint, v.maxValue(MAX_ALTERNATIVES)));
const listed = v.transform((value: unknown): unknown[] => (Array.isArray(value) ? value : [value]));
const object = v.custom<JsonObject>(isJsonObject, 'expected an object');

const shared = {
  model: v.nullish(v.string()),
  stream: flag,
  stream_options: v.nullish(
    v.objectWithRest({ include_usage: flag, include_obfuscation: ignored }, idle(false)),
  ),
  max_tokens: length,
  max_completion_tokens: length,
  temperature: within(0, 2),
  top_p: within(0, 1),
  // vLLM's clients turn it off with -1.
  top_k: v.nullish(v.pipe(v.number(), v.safeInteger(), v.minValue(-1))),
  min_p: within(0, 1),
  presence_penalty: within(-2, 2),
  frequency_penalty: within(-2, 2),
  repetition_penalty: within(0.01, 100),
  seed: v.nullish(v.pipe(v.number(), v.safeInteger('expected an integer within ±(2^53 - 1)'))),
  stop: v.nullish(
    v.pipe(
      v.unknown(),
      listed,
      v.maxLength(STOPS.count, `expected at most ${STOPS.count} texts`),
      v.array(
        v.pipe(
          v.string(),
          v.maxLength(STOPS.length),
          v.check((text) => !/\p{Cs}/u.test(text), 'it has half a character'),
        ),
      ),
    ),
    [],
  ),
  n: idle(1),
  logit_bias: idle({}),
  response_format: idle({ type: 'text' }),
  store: idle(false),
  service_tier: idle('auto', 'default'),
  user: ignored,
  metadata: ignored,
  safety_identifier: ignored,
  prompt_cache_key: ignored,
  // Where a client of the Open Inference Protocol puts its salt.
  parameters: v.nullish(v.objectWithRest({ [SALT_FIELD]: ignored }, idle())),
};

const part = v.objectWithRest(
  {
    type: v.literal(
      'text',
      (issue) => `a part of the type ${issue.received} is not supported, only "text"`,
    ),
    text: v.string(),
    cache_control: ignored,
  },
  idle(),
);
const content = v.lazy((input) =>
  Array.isArray(input)
    ? v.pipe(
        v.array(part),
        v.transform((parts) => parts.map(({ text }) => text).join('')),
      )
    : v.string('expected a text, or a list of parts'),
);
const call = v.object({
  id: v.optional(v.string()),
  type: v.nullish(v.literal('function'), 'function'),
  function: v.object({ name: v.string(), arguments: v.union([v.string(), object]) }),
});
const message = v.pipe(
  v.objectWithRest(
    {
      role: v.picklist(['system', 'developer', 'user', 'assistant', 'tool']),
      content: v.nullish(content),
      name: v.nullish(v.string()),
      tool_calls: v.nullish(v.array(call)),
      tool_call_id: v.nullish(v.string()),
      reasoning_content: v.nullish(v.string()),
      // The SDKs add these to an answer, which is then sent back as it is.
      annotations: ignored,
      parsed: ignored,
    },
    idle(),
  ),
  v.check(
    ({ role, content }) => role === 'assistant' || typeof content === 'string',
    'its "content" is missing',
  ),
);
const tool = v.looseObject({
  type: v.literal('function'),
  function: v.looseObject({ name: v.pipe(v.string(), v.nonEmpty()), strict: idle(false) }),
});
export type Tool = v.InferOutput<typeof tool>;

const chatSchema = v.object({
  ...shared,
  messages: v.pipe(
    v.custom<unknown[]>(Array.isArray, 'expected a list'),
    v.nonEmpty('expected at least one message'),
    v.maxLength(MAX_MESSAGES, `expected at most ${MAX_MESSAGES} messages`),
    v.array(message),
  ),
  logprobs: flag,
  top_logprobs: alternatives,
  tools: v.nullish(v.pipe(v.array(tool), v.maxLength(MAX_TOOLS)), []),
  tool_choice: idle('auto', 'none'),
  parallel_tool_calls: v.nullish(v.boolean(), true),
  chat_template_kwargs: v.nullish(
    v.record(v.string(), v.union([v.boolean(), v.number(), v.string()])),
    {},
  ),
  modalities: idle(['text']),
  functions: idle([]),
  function_call: idle('none', 'auto'),
});

const completionSchema = v.object({
  ...shared,
  prompt: v.pipe(
    v.unknown(),
    listed,
    // Token numbers would be another tokenizer's, such as tiktoken's, and would give nonsense.
    v.array(v.string('expected text; token numbers are not accepted, since the enclave tokenises')),
    v.length(1, 'expected one prompt; send each in a request of its own'),
    v.transform(([text]) => text as string),
  ),
  logprobs: alternatives,
  best_of: idle(1),
  echo: idle(false),
  suffix: idle(''),
});

export type ChatRequest = v.InferOutput<typeof chatSchema>;
export type CompletionRequest = v.InferOutput<typeof completionSchema>;

export function parseChatRequest(job: Job): ChatRequest {
  let tools: unknown;
  const request = parseCall(job, 'a chat', chatSchema, (fields: Partial<ChatRequest>) => {
    refuseOtherFields(fields, Object.keys(chatSchema.entries));
    if (fields.top_logprobs && !fields.logprobs)
      throw new Error('"top_logprobs" needs "logprobs": true');
    ({ tools } = fields);
  });
  // A template writes a tool's members in the caller's order, which the schema does not keep.
  return { ...request, tools: (tools ?? []) as Tool[] };
}

export function parseCompletionRequest(job: Job): CompletionRequest {
  return parseCall(job, 'a completions', completionSchema, (fields) =>
    refuseOtherFields(fields, Object.keys(completionSchema.entries)),
  );
}
