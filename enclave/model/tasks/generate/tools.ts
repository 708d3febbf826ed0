// The ways in which models write a call of a tool.
import { isJsonObject, type JsonValue, parseJson } from '../../../../protocol/json.js';

export interface ToolCall {
  name: string;
  /** JSON. */
  arguments: string;
}

interface ToolFormat {
  /** Whether a template with this source asks for it. */
  isIn(template: string): boolean;
  /** Calls run from the first of these to the answer's end. */
  openers: readonly string[];
  /** Whether they must open the answer, which they then are all of. */
  first?: boolean;
  /** The JSON of each call. It may throw. */
  split(text: string): JsonValue[];
}

export const TOOL_FORMATS = {
  // Qwen 2.5 and 3, and Hermes. Qwen3-Coder has the same tags around XML.
  hermes: {
    isIn: (template) => template.includes('<tool_call>') && !/<function=|<arg_key>/.test(template),
    openers: ['<tool_call>'],
    split: (text) =>
      text
        .replace(/^<tool_call>/, '')
        .replace(/<\/tool_call>\s*$/, '')
        .split(/<\/tool_call>\s*<tool_call>/)
        .map((json) => parseJson(json)),
  },
  mistral: {
    isIn: (template) => template.includes('[TOOL_CALLS]') && !template.includes('[ARGS]'),
    openers: ['[TOOL_CALLS]'],
    split: (text) => [parseJson(text.replace('[TOOL_CALLS]', ''))].flat(),
  },
  // Llama 3.1 to 3.3.
  llama: {
    isIn: (template) => template.includes('{"name": function name, "parameters":'),
    openers: ['{', '<|python_tag|>'],
    first: true,
    split: (text) => [parseJson(text.replace(/^<\|python_tag\|>/, ''))],
  },
} satisfies Record<string, ToolFormat>;

export type ToolFormatName = keyof typeof TOOL_FORMATS;

/** The tools that a request offers. */
export interface Tools {
  format: ToolFormatName;
  names: string[];
  parallel: boolean;
}

export function formatOf({ format }: Pick<Tools, 'format'>): ToolFormat {
  return TOOL_FORMATS[format];
}

export function findToolFormat(template: string): ToolFormatName | undefined {
  return (Object.keys(TOOL_FORMATS) as ToolFormatName[]).find((format) =>
    formatOf({ format }).isIn(template),
  );
}

/** Gives none unless all of `text` is calls of tools that were offered. */
export function parseCalls(text: string, tools: Tools): ToolCall[] {
  let written: JsonValue[];
  try {
    written = formatOf(tools).split(text);
  } catch {
    return [];
  }
  const calls = written.flatMap((call) => {
    if (!isJsonObject(call) || typeof call.name !== 'string') return [];
    const given = call.arguments ?? call.parameters ?? {};
    if (!tools.names.includes(call.name) || !isJsonObject(given)) return [];
    return { name: call.name, arguments: JSON.stringify(given) };
  });
  return calls.length === written.length ? calls.slice(0, tools.parallel ? undefined : 1) : [];
}
