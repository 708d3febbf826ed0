// From a request to the tokens of its prompt, and all else that decides its answer.
import { utf8 } from '../../../../protocol/bytes.js';
import { sha256 } from '../../../../protocol/crypto/index.js';
import { InputError, messageOf } from '../../../../protocol/errors.js';
import { CHAT_PATH, COMPLETIONS_PATH, MAX_RESPONSE_BYTES } from '../../../../protocol/http.js';
import { isJsonObject, parseJson } from '../../../../protocol/json.js';
import type { Pieces, Splitter } from '../../text/splitter.js';
import { fill } from '../../text/template.js';
import type { Job } from '../job.js';
import { roomFor } from './bodies.js';
import { type ChatTemplate, isOption, render } from './chat-template.js';
import { guardOf, keepMarks } from './controls.js';
import type { Order } from './order.js';
import type { GenerateTask } from './plan.js';
import {
  type ChatRequest,
  type CompletionRequest,
  parseChatRequest,
  parseCompletionRequest,
} from './request.js';

/**
 * An answer's limit if neither the request nor the model sets one. Memory is set aside for all of it,
 * so a chat's is not the whole context. The other is OpenAI's.
 */
export const DEFAULT_MAX_TOKENS = { chat: 2048, completion: 16 };
/** The tokenizer would read no more of a prompt. */
const MAX_CHARACTERS = 1 << 20;

type Prompt = Pick<Order, 'prompt' | 'offset' | 'alternatives' | 'tools'>;

export async function readOrder(splitter: Splitter, task: GenerateTask, job: Job): Promise<Order> {
  const started = performance.now();
  const chat = job.path === CHAT_PATH;
  const request = chat ? parseChatRequest(job) : parseCompletionRequest(job);
  const prompt = await ('messages' in request
    ? chatPrompt(splitter, task, request, job.name)
    : plainPrompt(splitter, task, request));
  const { length } = prompt.prompt;
  if (length >= task.context) throw pastContext(task, String(length));
  const asked = Math.min(request.max_tokens ?? Infinity, request.max_completion_tokens ?? Infinity);
  const usual = DEFAULT_MAX_TOKENS[chat ? 'chat' : 'completion'];
  const left = (task.maxLength ?? 0) > length ? (task.maxLength as number) - length : usual;
  const byDefault = task.maxNewTokens ?? Math.min(usual, left);
  const own = task.sampling;
  const order: Order = {
    ...prompt,
    chat,
    streamed: request.stream,
    includeUsage: request.stream_options?.include_usage ?? false,
    maxTokens: Math.min(asked === Infinity ? byDefault : asked, task.context - length),
    sampling: {
      temperature: request.temperature ?? own.temperature,
      topK: request.top_k ?? own.topK,
      topP: request.top_p ?? own.topP,
      minP: request.min_p ?? own.minP,
      repetitionPenalty: request.repetition_penalty ?? own.repetitionPenalty,
      presencePenalty: request.presence_penalty ?? own.presencePenalty,
      frequencyPenalty: request.frequency_penalty ?? own.frequencyPenalty,
    },
    // The enclave drew the salt, and states it, so a replay comes to the same seed.
    seed: request.seed ?? Buffer.from(sha256(utf8(`seed ${job.salt}`))).readUIntBE(0, 6),
    stops: request.stop.filter((stop) => stop !== ''),
    executionMs: performance.now() - started,
  };
  if (order.streamed || roomFor(job, order, order.maxTokens) <= MAX_RESPONSE_BYTES) return order;
  throw new InputError(
    'TOO_LARGE',
    `the response could be over ${MAX_RESPONSE_BYTES} bytes; stream it, or ask for fewer tokens or log probabilities`,
  );
}

async function plainPrompt(
  splitter: Splitter,
  task: GenerateTask,
  request: CompletionRequest,
): Promise<Prompt> {
  const { ids } = fill(task.wrap, await tokenise(splitter, task, keepMarks(request.prompt)));
  const prompt = ids.length > 0 ? ids : [task.startToken ?? []].flat();
  if (prompt.length === 0) throw new InputError('BAD_REQUEST', '"prompt" is empty');
  const offset = [...request.prompt].length;
  return { prompt, offset, alternatives: request.logprobs ?? undefined, tools: undefined };
}

async function chatPrompt(
  splitter: Splitter,
  task: GenerateTask,
  request: ChatRequest,
  name: string,
): Promise<Prompt> {
  const { chat } = task;
  const refuse = (reason: string): never => {
    throw new InputError('BAD_REQUEST', `"${name}" ${reason}`);
  };
  if ('whyNot' in chat) return refuse(`does not chat: ${chat.whyNot}; call ${COMPLETIONS_PATH}`);
  const offered = request.tools.length > 0 && request.tool_choice !== 'none';
  const usable = offered
    ? (chat.tools ??
      refuse('takes no "tools": its chat template has none, or a format that Airlock cannot read'))
    : undefined;
  const { template } = usable ?? chat;
  for (const option of Object.keys(request.chat_template_kwargs))
    if (!isOption(template, option))
      refuse(`has no option ${JSON.stringify(option.slice(0, 64))} for "chat_template_kwargs"`);

  const guard = guardOf(task.controls, template.source);
  let characters = 0;
  const mark = (text: string): string => {
    characters += text.length + 1;
    if (characters > MAX_CHARACTERS) throw pastContext(task, 'too many');
    return guard.mark(text);
  };
  const variables = {
    ...mapValues(request.chat_template_kwargs, mark),
    messages: request.messages.map((message) => forTemplate(message, template, mark)),
    tools: usable ? mapTexts(request.tools, mark) : null,
  };
  let text: string;
  try {
    text = render(template, variables);
  } catch (cause) {
    return refuse(`has a chat template that rejects these "messages": ${messageOf(cause)}`);
  }
  text = guard.settle(text);
  // The template has written the special tokens that it wants.
  const prompt = await tokenise(splitter, task, text);
  guard.check(text, prompt);
  if (prompt.length === 0) refuse('has a chat template that makes nothing of these "messages"');
  return {
    prompt,
    offset: 0,
    alternatives: request.logprobs ? (request.top_logprobs ?? 0) : undefined,
    tools: usable && {
      format: usable.format,
      names: request.tools.map((tool) => tool.function.name),
      parallel: request.parallel_tool_calls,
    },
  };
}

type Mark = (text: string) => string;

function forTemplate(
  message: ChatRequest['messages'][number],
  { source }: ChatTemplate,
  mark: Mark,
): object {
  const { role, content, name, tool_call_id, reasoning_content } = message;
  const tool_calls = message.tool_calls?.map(({ id, type, function: called }) => ({
    ...(id !== undefined && { id }),
    type,
    function: { name: called.name, arguments: argumentsOf(called.arguments) },
  }));
  const given = Object.entries({ name, tool_calls, tool_call_id, reasoning_content }).filter(
    ([, value]) => value && value.length > 0,
  );
  // Most templates add the content to a text, and a few ask whether there is any.
  const none = tool_calls?.length && /\bcontent\W* is (?:not )?none/.test(source) ? null : '';
  return {
    role: role === 'developer' ? 'system' : role,
    content: typeof content === 'string' ? mark(content) : none,
    ...mapValues(Object.fromEntries(given), mark),
  };
}

/** OpenAI's are a text, and templates expect an object. */
function argumentsOf(given: string | object): unknown {
  try {
    return typeof given === 'string' ? parseJson(given || '{}') : given;
  } catch {
    return given;
  }
}

function mapValues(object: object, mark: Mark, markName: Mark = String): object {
  return Object.fromEntries(
    Object.entries(object).map(([name, value]) => [markName(name), mapTexts(value, mark)]),
  );
}

function mapTexts(value: unknown, mark: Mark): unknown {
  if (typeof value === 'string') return mark(value);
  // Anything else counts as a character.
  mark('');
  if (Array.isArray(value)) return value.map((item) => mapTexts(item, mark));
  return isJsonObject(value) ? mapValues(value, mark, mark) : value;
}

async function tokenise(splitter: Splitter, task: GenerateTask, text: string): Promise<number[]> {
  const [{ ids, length }] = (await splitter.split([text], { keep: task.context })) as [Pieces];
  if (length > ids.length) throw pastContext(task, `at least ${length}`);
  return ids;
}

function pastContext({ context }: GenerateTask, count: string): InputError {
  return new InputError(
    'BAD_REQUEST',
    `the prompt has ${count} tokens, and the model's maximum context length is ${context} tokens, with the answer; send a shorter one`,
  );
}
