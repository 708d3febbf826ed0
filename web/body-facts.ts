// A request or a response, for a person to read.
import * as v from 'valibot';
import { parseExactJson } from '../protocol/exact-json.js';
import { decodeText } from '../verifier/text.js';
import type { Fact } from './facts.js';

const SHOWN_ELEMENTS = 8;

const tensors = v.optional(v.array(v.object({ name: v.string(), data: v.array(v.unknown()) })));
const bodySchema = v.object({ inputs: tensors, outputs: tensors });

/** The tensors by name, where the body is plain JSON, and then the body as it stands. */
export function bodyFacts(label: 'Request' | 'Response', body: Uint8Array | undefined): Fact[] {
  if (body === undefined) return [];
  const text = decodeText(body)?.trimEnd();
  if (text === undefined) return [[label, `${body.length} bytes of binary data`]];
  const named = tensorsIn(text)[label === 'Request' ? 'inputs' : 'outputs'] ?? [];
  return [
    ...tensorFacts(named).map(([name, value]): Fact => [`${label}: ${name}`, value]),
    [`${label} body`, text],
  ];
}

export function tensorFacts(named: readonly { name: string; data: unknown[] }[]): Fact[] {
  return named.slice(0, SHOWN_ELEMENTS).map(({ name, data }) => {
    const more = data.length > SHOWN_ELEMENTS ? `, … (${data.length} in all)` : '';
    return [name, data.slice(0, SHOWN_ELEMENTS).map(element).join(', ') + more];
  });
}

function tensorsIn(text: string): v.InferOutput<typeof bodySchema> {
  try {
    return v.parse(bodySchema, parseExactJson(text));
  } catch {
    return {};
  }
}

function element(value: unknown): string {
  if (typeof value === 'number' && !Number.isInteger(value)) return value.toPrecision(4);
  return typeof value === 'object' ? '…' : String(value);
}
