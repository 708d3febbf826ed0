// Each attested model as an MCP tool.
import * as v from 'valibot';
import { InputError, messageOf } from '../../protocol/errors.js';
import { stringifyExactJson } from '../../protocol/exact-json.js';
import { TEXT_INPUT } from '../../protocol/http.js';
import { conform, type Schema } from '../../protocol/schema.js';
import type { ModelMetadata } from '../session/bodies.js';
import type { Client } from '../session/client.js';
import type { CallOptions, Proof } from '../session/session.js';

export interface ModelTool {
  name: string;
  description: string;
  inputSchema: object;
  call(input: object, signal: AbortSignal): Promise<Proof>;
}

const ATTESTED =
  'The model runs in an attested enclave, and each answer comes with the result of verifying its proof.';
const TEXT = { text: { type: 'string', description: 'The text' } };
const PAIRS = {
  query: { type: 'string', description: 'The question' },
  documents: { type: 'array', items: { type: 'string' }, description: 'The texts to rank' },
};
const TENSORS = {
  inputs: {
    type: 'array',
    description: 'Open Inference Protocol tensors, with their data in row-major order',
    items: {
      type: 'object',
      properties: {
        name: { type: 'string' },
        datatype: { type: 'string' },
        shape: { type: 'array', items: { type: 'integer' } },
        data: { type: 'array', items: {} },
      },
      required: ['name', 'datatype', 'shape', 'data'],
    },
  },
};

export async function modelTools(client: Client): Promise<ModelTool[]> {
  const tools: ModelTool[] = [];
  for (const model of await client.models()) {
    // The widest form that every MCP client and model API takes.
    let name = model.replace(/[^\w-]/g, '_').slice(0, 60);
    if (tools.some((tool) => tool.name === name)) name += `_${tools.length}`;
    const metadata = await client.metadata({ model });
    tools.push({ name, ...describe(client, model, metadata) });
    // A reranker is a classifier too, and that tool has the model's own name.
    if (metadata.task === 'reranking')
      tools.push({ name: `${name.slice(0, 57)}_rerank`, ...reranker(client, model) });
  }
  return tools;
}

type Unnamed = Omit<ModelTool, 'name'>;
type Ask = (input: object, options: CallOptions) => Promise<Proof>;

function toolFor(model: string, job: string, properties: object, ask: Ask): Unnamed {
  return {
    description: `${job} ${ATTESTED}`,
    inputSchema: { type: 'object', properties, required: Object.keys(properties) },
    call: async (input, signal) => ask(input, { model, signal }),
  };
}

function reranker(client: Client, model: string): Unnamed {
  return toolFor(
    model,
    `Ranks documents by how well they answer a query, with ${model}.`,
    PAIRS,
    (input, options) => {
      const { query, documents } = read(
        v.object({ query: v.string(), documents: v.array(v.string()) }),
        input,
      );
      return client.rerank(query, documents, options);
    },
  );
}

function describe(client: Client, model: string, { inputs, task }: ModelMetadata): Unnamed {
  const tool = toolFor.bind(null, model);
  const textOf = (input: object): string => read(v.object({ text: v.string() }), input).text;
  const takes = (wanted: string): boolean => inputs.some(({ name }) => name === wanted);

  if (task === 'token-classification') {
    return tool(`Finds the entities in a text with ${model}.`, TEXT, (input, options) =>
      client.tag(textOf(input), options),
    );
  }
  if (takes(TEXT_INPUT)) {
    return tool(`Classifies a text with ${model}.`, TEXT, (input, options) =>
      client.classify(textOf(input), options),
    );
  }
  if (takes('input_ids')) {
    return tool(`Embeds a text with ${model}.`, TEXT, (input, options) =>
      client.embed(textOf(input), options),
    );
  }
  return tool(`Runs ${model} on ${JSON.stringify(inputs)}.`, TENSORS, (input, options) =>
    client.infer(
      stringifyExactJson(read(v.object({ inputs: v.array(v.unknown()) }), input)),
      options,
    ),
  );
}

function read<T>(schema: Schema<T>, input: object): T {
  try {
    return conform(schema, input);
  } catch (cause) {
    throw new InputError('BAD_REQUEST', `the arguments are wrong: ${messageOf(cause)}`, { cause });
  }
}
