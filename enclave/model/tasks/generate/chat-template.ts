// The model's own chat template, rendered as transformers renders it.
import { Environment, Interpreter, Template } from '@huggingface/jinja';
import * as v from 'valibot';
import { fromUtf8 } from '../../../../protocol/bytes.js';
import { messageOf } from '../../../../protocol/errors.js';
import { conform } from '../../../../protocol/schema.js';
import type { ModelContents } from '../../contents.js';
import { TOOL_TEMPLATE } from '../../manifest.js';
import {
  CHAT_TEMPLATE,
  readTokenizerSettings,
  type TokenizerFiles,
} from '../../text/tokenizer-files.js';
import { findToolFormat, type ToolFormatName } from './tools.js';

/** As in Jinja's sandbox. */
const MAX_RANGE = 100_000;
const SAMPLE = { messages: [{ role: 'user', content: 'Hello.' }] };
const SAMPLE_TOOL = {
  type: 'function',
  function: {
    name: 'airlock_sample',
    description: 'A sample.',
    parameters: { type: 'object', properties: {} },
  },
};

export interface ChatTemplate {
  source: string;
  /** The special tokens that it may name, such as `bos_token`. */
  tokens: TokenizerFiles['roles'];
}

export interface Chat {
  template: ChatTemplate;
  tools: { template: ChatTemplate; format: ToolFormatName } | undefined;
}

const namedTemplates = v.array(v.object({ name: v.string(), template: v.string() }));

/** Throws the reason why the model cannot chat. */
export function planChat(contents: ModelContents, { roles: tokens }: TokenizerFiles): Chat {
  const file = contents.files.get(CHAT_TEMPLATE);
  const stated = file ? fromUtf8(file) : readTokenizerSettings(contents).chat_template;
  const all =
    typeof stated === 'string'
      ? [{ name: 'default', template: stated }]
      : conform(namedTemplates, stated ?? []);
  const named = (wanted: string): ChatTemplate | undefined => {
    const own = wanted === 'tool_use' && contents.files.get(TOOL_TEMPLATE);
    const source = own ? fromUtf8(own) : all.find(({ name }) => name === wanted)?.template;
    return source ? { source, tokens } : undefined;
  };
  const template = named('default');
  if (template === undefined) throw new Error('it has no chat template');
  try {
    render(template, SAMPLE);
  } catch (cause) {
    throw new Error(`its chat template fails: ${messageOf(cause).slice(0, 200)}`, { cause });
  }
  return { template, tools: planTools(named('tool_use') ?? template) };
}

function planTools(template: ChatTemplate): Chat['tools'] {
  const format = findToolFormat(template.source);
  try {
    const prompt = render(template, { ...SAMPLE, tools: [SAMPLE_TOOL] });
    return format && prompt.includes(SAMPLE_TOOL.function.name) ? { template, format } : undefined;
  } catch {
    return undefined;
  }
}

/** The library's own globals are not used, since they include the clock. */
const GLOBALS = {
  ...{ true: true, false: false, none: null, True: true, False: false, None: null },
  raise_exception(message: string): never {
    throw new Error(message);
  },
  range(...bounds: number[]): number[] {
    const [start = 0, stop = 0, step = 1] = bounds.length === 1 ? [0, ...bounds] : bounds;
    const length = Math.max(0, Math.ceil((stop - start) / step));
    if (!(length <= MAX_RANGE)) throw new Error('a range is too long');
    return Array.from({ length }, (_, at) => start + at * step);
  },
};
const DEFAULTS = { tools: null, documents: null, add_generation_prompt: true };

/** Whether a request may set this variable: one that the template reads, and that nothing else gives. */
export function isOption({ source }: ChatTemplate, name: string): boolean {
  const given = { ...GLOBALS, ...DEFAULTS, ...SAMPLE, namespace: null };
  return !(name in given) && !name.endsWith('_token') && source.split(/\W+/).includes(name);
}

/**
 * No replay could repeat the time of day. So a template that can do without `strftime_now` has none,
 * and any other reads this from it. A request may give the text for either.
 */
export const NO_DATE = 'unknown';

export function needsDate({ source }: ChatTemplate): boolean {
  return (
    source.includes('strftime_now') && !/strftime_now\s+is\s+(?:not\s+|un)?defined/.test(source)
  );
}

const parsed = new WeakMap<ChatTemplate, Template>();

export function render(template: ChatTemplate, variables: Record<string, unknown>): string {
  // Python's Jinja reads every line ending as a line feed.
  const program = parsed.get(template) ?? new Template(template.source.replace(/\r\n?/g, '\n'));
  parsed.set(template, program);
  const scope = new Environment();
  const date = variables.strftime_now ?? (needsDate(template) ? NO_DATE : undefined);
  const clock = date === undefined ? {} : { strftime_now: () => String(date) };
  const all = { ...GLOBALS, ...DEFAULTS, ...template.tokens, ...variables, ...clock };
  for (const [name, value] of Object.entries(all)) scope.set(name, value);
  return String(new Interpreter(scope).run(program.parsed).value);
}
