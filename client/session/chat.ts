// The answer of a language model, whole or streamed, as the client reads it.
import * as v from 'valibot';
import { utf8 } from '../../protocol/bytes.js';
import { parseAs } from '../../protocol/errors.js';
import { conform } from '../../protocol/schema.js';
import { type OutputTensor, parseRequest } from './bodies.js';
import type { CallOptions, Proof, Session } from './session.js';
import { asksForStream, requireComplete } from './stream.js';

/** The body of OpenAI's chat call. */
export interface ChatRequest {
  messages: readonly object[];
  [parameter: string]: unknown;
}

export interface ChatOptions extends CallOptions {
  /** Gets the text as it comes. It is the enclave's, but not yet known to be whole or logged. */
  onText?: ((text: string) => void) | undefined;
}

export interface ToolCall {
  id: string;
  type: 'function';
  /** `arguments` is JSON text. */
  function: { name: string; arguments: string };
}

export interface Generated {
  text: string;
  /** Null for an answer that was stopped. */
  finishReason: string | null;
  toolCalls: ToolCall[];
  usage: { prompt_tokens: number; completion_tokens: number; total_tokens: number } | undefined;
  /** Sent back as `seed`, it gives the same text. */
  seed: number | undefined;
}

const toolCall = v.object({
  id: v.string(),
  type: v.literal('function'),
  function: v.object({ name: v.string(), arguments: v.string() }),
});
const message = v.optional(
  v.object({ content: v.nullish(v.string()), tool_calls: v.nullish(v.array(toolCall)) }),
);
const chunkSchema = v.object({
  seed: v.optional(v.number()),
  choices: v.array(
    v.object({
      delta: message,
      message,
      text: v.optional(v.string()),
      finish_reason: v.nullish(v.string()),
    }),
  ),
  usage: v.nullish(
    v.object({
      prompt_tokens: v.number(),
      completion_tokens: v.number(),
      total_tokens: v.number(),
    }),
  ),
});

/** Joins a stream's chunks. A whole answer is read as one chunk. The enclave never splits a tool call. */
export function readGenerated(chunks: readonly unknown[]): Generated {
  const read = parseAs('RESPONSE_MALFORMED', 'the response', () =>
    conform(v.array(chunkSchema), chunks),
  );
  const choices = read.flatMap((chunk) => chunk.choices);
  const messages = choices.map((choice) => choice.delta ?? choice.message);
  return {
    text: choices.map(({ text }, at) => text ?? messages[at]?.content ?? '').join(''),
    finishReason: choices.at(-1)?.finish_reason ?? null,
    toolCalls: messages.flatMap((one) => one?.tool_calls ?? []),
    usage: read.at(-1)?.usage ?? undefined,
    seed: read[0]?.seed,
  };
}

/** Adds what makes the enclave stream, and count its tokens. */
export function streamedRequest(request: ChatRequest): Uint8Array {
  const streamed = { ...request, stream: true, stream_options: { include_usage: true } };
  return utf8(JSON.stringify(streamed));
}

export async function generate(
  session: Session,
  path: string,
  bytes: Uint8Array,
  { onText, ...options }: ChatOptions,
): Promise<Generated & Proof & { complete: boolean }> {
  const body = parseRequest(bytes);
  if (!asksForStream(body)) {
    const { answer, ...proof } = await session.call(path, body, options);
    return { ...readGenerated([answer.json]), complete: true, ...proof };
  }
  const { answer, ...proof } = await session.stream(path, body, {
    ...options,
    onFrame(events) {
      const { text } = readGenerated(events.map(({ json }) => json));
      if (text !== '') onText?.(text);
    },
  });
  if (!options.signal?.aborted) requireComplete(answer);
  return { ...readGenerated(answer.chunks), complete: answer.complete, ...proof };
}

/** As tensors, which is how the commands show an answer. */
export function generatedOutputs({ text, finishReason, toolCalls }: Generated): OutputTensor[] {
  const output = (name: string, data: string[]): OutputTensor[] =>
    data.length === 0 ? [] : [{ name, datatype: 'BYTES', shape: [data.length], data }];
  const calls = toolCalls.map((call) => JSON.stringify(call));
  return [
    ...output('text', [text]),
    ...output('tool_calls', calls),
    ...output('finish_reason', finishReason === null ? [] : [finishReason]),
  ];
}
