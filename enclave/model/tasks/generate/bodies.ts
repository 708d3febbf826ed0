// The answers of OpenAI's two calls for text, whole and in chunks.
import { toHex, utf8 } from '../../../../protocol/bytes.js';
import { sha256 } from '../../../../protocol/crypto/index.js';
import { MAX_RESPONSE_BYTES } from '../../../../protocol/http.js';
import { DONE, eventText } from '../../../../protocol/stream/events.js';
import { assemble, parametersOf, type ResponseHead, withMember } from '../response.js';
import type { Delta, Ending, Logprobs, Order } from './order.js';
import type { Likelihood } from './sample.js';
import { bytesOfToken, type Vocabulary } from './vocabulary.js';

const LISTS = {
  chat: ['content'],
  completion: ['tokens', 'token_logprobs', 'top_logprobs', 'text_offset'],
};
/** A whole answer has room for its frame, and for each token and each of its log probabilities. */
const ROOM = { frame: 1024, token: 32, likelihood: 128, tokensAtOnce: 32 };

export function encodeLogprobs(
  { chat }: Order,
  vocabulary: Vocabulary,
  likelihoods: readonly Likelihood[],
  offset: number,
): Logprobs {
  const all = likelihoods.map(([id, logprob]) => {
    const bytes = Buffer.from(bytesOfToken(vocabulary, id));
    return { token: bytes.toString(), logprob, bytes: [...bytes] };
  });
  const [chosen, ...top] = all as [(typeof all)[number], ...typeof all];
  if (chat) return [JSON.stringify({ ...chosen, top_logprobs: top })];
  // A token here is only a name, so one that is part of a character is spelled as OpenAI spells it.
  const nameOf = ({ token, bytes }: typeof chosen): string =>
    Buffer.from(token).equals(Buffer.from(bytes))
      ? token
      : `bytes:${toHex(Uint8Array.from(bytes)).replace(/../g, '\\x$&')}`;
  const named = Object.fromEntries([...top, chosen].map((one) => [nameOf(one), one.logprob]));
  return [nameOf(chosen), chosen.logprob, named, offset].map((value) => JSON.stringify(value));
}

export function openingChunk(head: ResponseHead, order: Order): string {
  const content = order.chat ? { delta: { role: 'assistant', content: '' } } : { text: '' };
  const stated = { seed: order.seed, parameters: parametersOf(head) };
  return chunk(head, order, choice(order, content), stated);
}

export function textChunk(head: ResponseHead, order: Order, { text, logprobs }: Delta): string {
  const content = order.chat ? { delta: { content: text } } : { text };
  return chunk(head, order, choice(order, content, null, logprobs));
}

export function closingChunks(head: ResponseHead, order: Order, ending: Ending): string {
  const calls = callsOf(head, ending).map((call, index) =>
    choice(order, { delta: { tool_calls: [{ index, ...call }] } }),
  );
  const last = choice(order, order.chat ? { delta: {} } : { text: '' }, ending.reason);
  const usage = order.includeUsage ? chunk(head, order, '', { usage: usageOf(order, ending) }) : '';
  return `${[...calls, last].map((one) => chunk(head, order, one)).join('')}${usage}${eventText(DONE)}`;
}

export function encodeAnswer(
  head: ResponseHead,
  order: Order,
  { text, logprobs }: Delta,
  ending: Ending,
): Uint8Array {
  const calls = callsOf(head, ending);
  const message = {
    role: 'assistant',
    content: calls.length > 0 && text === '' ? null : text,
    refusal: null,
    ...(calls.length > 0 && { tool_calls: calls }),
  };
  const fields = {
    ...frameOf(head, order),
    seed: order.seed,
    usage: usageOf(order, ending),
    parameters: parametersOf(head),
  };
  const only = choice(order, order.chat ? { message } : { text }, ending.reason, logprobs);
  const json = withMember(fields, 'choices', `[${only}]`);
  const length = Buffer.byteLength(json);
  let room = roomFor(head, order, ending.tokens);
  while (room < length) room *= 2;
  return assemble(json, Math.max(0, Math.min(room, MAX_RESPONSE_BYTES) - length));
}

/**
 * The length of a whole answer, which the host sees. It follows the number of tokens, rounded up, and
 * not their text. Room for the vocabulary's longest token would be hundreds of bytes for each, so an
 * answer that is made of very long ones gets twice the room instead.
 */
export function roomFor(head: ResponseHead, { alternatives }: Order, tokens: number): number {
  const each = ROOM.token + (alternatives === undefined ? 0 : alternatives + 1) * ROOM.likelihood;
  const rounded = Math.ceil(tokens / ROOM.tokensAtOnce) * ROOM.tokensAtOnce;
  return ROOM.frame + Buffer.byteLength(JSON.stringify(head.name)) + rounded * each;
}

function chunk(head: ResponseHead, order: Order, choices: string, more: object = {}): string {
  const fields = { ...frameOf(head, order), ...(order.includeUsage && { usage: null }), ...more };
  return eventText(withMember(fields, 'choices', `[${choices}]`));
}

/** Nothing attests a date, and a replay must give the same bytes, so `created` is 0. */
function frameOf(head: ResponseHead, { chat, streamed }: Order): object {
  const id = `${chat ? 'chatcmpl' : 'cmpl'}-${idOf(head, 'answer').slice(0, 24)}`;
  const object = chat ? `chat.completion${streamed ? '.chunk' : ''}` : 'text_completion';
  return { id, object, created: 0, model: head.name };
}

function choice(
  { chat, alternatives }: Order,
  content: object,
  finish_reason: Ending['reason'] | null = null,
  logprobs?: readonly Logprobs[],
): string {
  const fields = { index: 0, ...content, finish_reason };
  if (logprobs === undefined || alternatives === undefined)
    return withMember(fields, 'logprobs', 'null');
  const lists = LISTS[chat ? 'chat' : 'completion'].map(
    (name, at) => `"${name}":[${logprobs.map((one) => one[at]).join(',')}]`,
  );
  return withMember(fields, 'logprobs', `{${lists.join(',')}${chat ? ',"refusal":null' : ''}}`);
}

/** Mistral's templates take back only an id of nine letters and digits. */
function callsOf(head: ResponseHead, { calls }: Ending): object[] {
  return calls.map((call, index) => ({
    id: idOf(head, `call ${index}`).slice(0, 9),
    type: 'function',
    function: call,
  }));
}

/** Callers log ids, so one must not show the salt. */
function idOf({ salt }: ResponseHead, use: string): string {
  return toHex(sha256(utf8(`${use} ${salt}`)));
}

function usageOf({ prompt }: Order, { tokens }: Ending): object {
  return {
    prompt_tokens: prompt.length,
    completion_tokens: tokens,
    total_tokens: prompt.length + tokens,
  };
}
