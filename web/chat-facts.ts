// What was said to a language model and what it answered, for a person to read.
import * as v from 'valibot';
import { readGenerated } from '../client/session/chat.js';
import { parseJson } from '../protocol/json.js';
import { isAnswerStream, readAnswerStream } from '../protocol/stream/answer.js';
import type { Fact } from './facts.js';

const call = v.object({ function: v.object({ name: v.string(), arguments: v.unknown() }) });
const parts = v.pipe(
  v.array(v.object({ text: v.string() })),
  v.transform((list) => list.map(({ text }) => text).join('\n')),
);
const chatRequest = v.object({
  messages: v.array(
    v.object({
      role: v.string(),
      content: v.nullish(v.union([v.string(), parts]), ''),
      tool_calls: v.nullish(v.array(call), []),
    }),
  ),
  tools: v.nullish(v.array(v.object({ function: v.object({ name: v.string() }) })), []),
});

const ENDINGS = new Map([
  ['stop', 'Finished'],
  ['length', 'Cut at the limit on tokens'],
  ['tool_calls', 'Waits for the results of its tool calls'],
]);

/** Of a long conversation, the first message, which sets the scene, and the last `most`. */
export function messageFacts(json: unknown, most: number): Fact[] {
  const { messages, tools } = v.parse(chatRequest, json);
  const facts = messages.map(
    ({ role, content, tool_calls }): Fact => [
      role,
      [content, ...tool_calls.map((one) => `Calls ${callText(one)}`)].filter(Boolean).join('\n'),
    ],
  );
  const hidden = facts.length - 1 - most;
  if (hidden > 0) facts.splice(1, hidden, ['not shown', `${hidden} more`]);
  if (tools.length > 0) facts.unshift(['tools', tools.map((one) => one.function.name).join(', ')]);
  return facts;
}

/** Throws unless `response` is a language model's, streamed or whole. */
export function generatedFacts(response: Uint8Array): Fact[] {
  const { chunks, complete } = isAnswerStream(response)
    ? readAnswerStream(response)
    : { chunks: [parseJson(response)], complete: true };
  const { text, toolCalls, finishReason, usage } = readGenerated(chunks);
  const ending = ENDINGS.get(finishReason ?? '') ?? String(finishReason);
  return [
    ...(text !== '' || toolCalls.length === 0 ? [['text', text] as const] : []),
    ...toolCalls.map((one): Fact => ['tool call', callText(one)]),
    ['end', complete ? ending : 'Cut short: this is only the start of an answer'],
    ...(usage ? [['tokens', String(usage.completion_tokens)] as const] : []),
  ];
}

function callText({ function: { name, arguments: given } }: v.InferOutput<typeof call>): string {
  return `${name}(${typeof given === 'string' ? given : JSON.stringify(given)})`;
}
