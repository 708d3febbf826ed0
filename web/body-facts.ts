// A request or a response, for a person to read.
import * as v from 'valibot';
import { readEmbeddings, readRanking } from '../client/session/tasks.js';
import type { Bundle } from '../protocol/bundle.js';
import { type Message, splitMessage } from '../protocol/oip/framing.js';
import { readTensors, scalarsOf, wireTensorSchema } from '../protocol/oip/tensor.js';
import { isAnswerStream } from '../protocol/stream/answer.js';
import { decodeText } from '../verifier/text.js';
import { generatedFacts, messageFacts } from './chat-facts.js';
import type { Fact } from './facts.js';

const SHOWN_ELEMENTS = 8;
const SHOWN_TEXTS = 50;

const texts = v.pipe(
  v.union([v.string(), v.array(v.string())]),
  v.transform((value) => [value].flat()),
);
const embedRequest = v.object({ input: texts });
const rerankRequest = v.object({
  query: v.string(),
  documents: v.array(
    v.union([
      v.string(),
      v.pipe(
        v.object({ text: v.string() }),
        v.transform(({ text }) => text),
      ),
    ]),
  ),
});
const entityList = v.pipe(
  v.string(),
  v.parseJson(),
  v.array(v.object({ entity_group: v.string(), word: v.string(), score: v.number() })),
);

const GENERATION_READERS = [
  ({ json }: Message) => messageFacts(json, SHOWN_TEXTS),
  ({ json }: Message) => numbered('prompt', v.parse(v.object({ prompt: texts }), json).prompt),
];

/** The body as it stands, but for a stream's padding. */
export function bodyFacts(label: 'Request' | 'Response', body: Uint8Array | undefined): Fact[] {
  if (body === undefined) return [];
  const text = plainText(body);
  return [[`${label} body`, isAnswerStream(body) ? text.replace(/^(?:: *)?(?:\n|$)/gm, '') : text]];
}

/** What was asked and what was answered. The enclave accepts no body that fits two of these forms. */
export function exchangeFacts({ request, response }: Pick<Bundle, 'request' | 'response'>): Fact[] {
  const documents =
    request && attempt(() => v.parse(rerankRequest, splitMessage(request).json).documents);
  const generated = response && attempt(() => generatedFacts(response));
  return [
    ...describe(
      'Request',
      request,
      generated
        ? GENERATION_READERS
        : [
            (message) => namedTensors(message, 'inputs'),
            ({ json }) => numbered('text', v.parse(embedRequest, json).input),
            ({ json }) => [
              ['query', v.parse(rerankRequest, json).query],
              ...numbered('document', documents ?? []),
            ],
            ...GENERATION_READERS,
          ],
    ),
    ...(generated
      ? labelled('Answer', generated)
      : describe('Answer', response, [
          (message) => namedTensors(message, 'outputs'),
          (message) => numbered('embedding', readEmbeddings(message).embeddings.map(elements)),
          (message) =>
            numbered(
              'rank',
              readRanking(message).results.map(({ index, score }) => {
                const text = documents?.[index];
                return `Document ${index + 1}, score ${element(score)}${text ? `: ${text}` : ''}`;
              }),
            ),
        ])),
  ];
}

/** Uses the first reader that understands the body, or else shows it whole. */
function describe(
  label: string,
  body: Uint8Array | undefined,
  readers: ((message: Message) => Fact[])[],
): Fact[] {
  if (body === undefined) return [[label, 'Not in the bundle']];
  const message = attempt(() => splitMessage(body));
  for (const read of readers) {
    const facts = message && attempt(() => read(message));
    if (facts?.length) return labelled(label, facts);
  }
  return [[label, plainText(body)]];
}

function labelled(label: string, facts: readonly Fact[]): Fact[] {
  return facts.map(([name, value]) => [`${label}: ${name}`, value]);
}

function namedTensors({ json, tail }: Message, member: 'inputs' | 'outputs'): Fact[] {
  const wire = v.parse(v.object({ [member]: v.array(wireTensorSchema) }), json)[member] ?? [];
  const facts = readTensors(wire, tail).map((tensor): Fact[] => {
    if (tensor.datatype !== 'BYTES') return [[tensor.name, elements(scalarsOf(tensor))]];
    const tagged = member === 'outputs' && tensor.name === 'entities';
    return numbered(tensor.name, tagged ? tensor.data.map(entities) : tensor.data);
  });
  return withRest(facts.slice(0, SHOWN_TEXTS).flat(), facts.length);
}

function entities(list: string): string {
  const found = v.safeParse(entityList, list);
  if (!found.success) return list;
  const lines = found.output.map(
    ({ word, entity_group, score }) => `${word} (${entity_group}, ${element(score)})`,
  );
  return lines.join('\n') || 'None found';
}

function numbered(name: string, values: readonly string[]): Fact[] {
  const shown = values
    .slice(0, SHOWN_TEXTS)
    .map((value, at): Fact => [values.length === 1 ? name : `${name} ${at + 1}`, value]);
  return withRest(shown, values.length);
}

function withRest(shown: Fact[], count: number): Fact[] {
  return count > SHOWN_TEXTS ? [...shown, ['not shown', `${count - SHOWN_TEXTS} more`]] : shown;
}

export function tensorFacts(named: readonly { name: string; data: unknown[] }[]): Fact[] {
  return named.slice(0, SHOWN_ELEMENTS).map(({ name, data }) => [name, elements(data)]);
}

function elements(data: readonly unknown[]): string {
  const more = data.length > SHOWN_ELEMENTS ? `, … (${data.length} in all)` : '';
  return data.slice(0, SHOWN_ELEMENTS).map(element).join(', ') + more;
}

function element(value: unknown): string {
  if (typeof value === 'number' && !Number.isInteger(value)) return value.toPrecision(4);
  return typeof value === 'object' ? '…' : String(value);
}

function plainText(body: Uint8Array): string {
  return decodeText(body)?.trimEnd() ?? `${body.length} bytes of binary data`;
}

/** A body in another form has nothing to show in this one. */
function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
