// The graph of a Llama or one of its kin, with the inputs and outputs of onnxruntime-genai's.
//
// Model hashes cover these bytes, and users pin those. So the graph of a given model never changes.
import type { StoredTensor } from '../../../enclave/model/safetensors.js';
import { FLOAT, GraphBuilder, INT32, INT64, RUNTIME_DOMAIN } from '../builder.js';
import { activate } from '../settings.js';
import type { DecoderArchitecture, Layer } from './architecture.js';
import { rotaryTables } from './rotary.js';

/** Gives the graph and its data files, by their names. */
export function decoderFiles(
  architecture: DecoderArchitecture,
  tensors: readonly StoredTensor[],
): Map<string, Uint8Array> {
  return new Decoder(architecture, tensors).write();
}

class Decoder {
  readonly #graph = new GraphBuilder();
  readonly #model: DecoderArchitecture;
  readonly #tensors: ReadonlyMap<string, StoredTensor>;

  constructor(model: DecoderArchitecture, tensors: readonly StoredTensor[]) {
    this.#model = model;
    this.#tensors = new Map(tensors.map((tensor) => [tensor.name, tensor]));
  }

  write(): Map<string, Uint8Array> {
    const graph = this.#graph;
    const { vocabulary, size, tied, layers, rotary } = this.#model;
    const ids = graph.input('input_ids', INT64, [1, 'tokens']);
    const mask = graph.input('attention_mask', INT64, [1, 'total']);
    const total = graph.op('Cast', [graph.op('Shape', [mask], { start: 1 })], { to: INT32 });
    const last = graph.op(
      'Cast',
      [
        graph.op('Sub', [
          graph.op('ReduceSum', [mask, graph.integers([1])], { keepdims: 0 }),
          graph.integers(1),
        ]),
      ],
      { to: INT32 },
    );
    const tables = rotaryTables(rotary).map((table) =>
      graph.data(table, FLOAT, [rotary.positions, rotary.headSize / 2]),
    );
    const table = graph.weight(this.#find('embed_tokens.weight'), [vocabulary, size]);
    let states = graph.op('Gather', [table, ids]);
    for (const [index, layer] of layers.entries())
      states = this.#layer(index, layer, states, [last, total, ...tables]);
    const final = this.#normalise(
      'norm',
      graph.op('Gather', [states, graph.integers([-1])], { axis: 1 }),
      size,
    );
    const logits = tied
      ? graph.op(`${RUNTIME_DOMAIN}:FusedMatMul`, [final, table], { transB: 1 })
      : this.#linear('lm_head', final, size, vocabulary, false);
    graph.output('logits', logits, [1, 1, vocabulary]);
    return graph.files();
  }

  #layer(index: number, { window, rotates }: Layer, states: string, place: string[]): string {
    const graph = this.#graph;
    const { size, wide, heads, cacheHeads, headSize, biases } = this.#model;
    const prefix = `layers.${index}.`;
    const normal = this.#normalise(`${prefix}input_layernorm`, states, size);
    const project = (name: string, count: number): string => {
      const rows = this.#linear(
        `${prefix}self_attn.${name}_proj`,
        normal,
        size,
        count * headSize,
        biases.projections,
      );
      if (name === 'v' || !this.#model.normalisesHeads) return rows;
      const byHead = graph.op('Reshape', [rows, graph.integers([1, -1, headSize])]);
      return graph.op('Reshape', [
        this.#normalise(`${prefix}self_attn.${name}_norm`, byHead, headSize),
        graph.integers([1, -1, count * headSize]),
      ]);
    };
    const past = ['key', 'value'].map((part) =>
      graph.input(`past_key_values.${index}.${part}`, FLOAT, [1, cacheHeads, 'past', headSize]),
    );
    const present = ['key', 'value'].map((part) =>
      graph.declareOutput(`present.${index}.${part}`, [1, cacheHeads, 'present', headSize]),
    );
    const context = graph.op(
      `${RUNTIME_DOMAIN}:GroupQueryAttention`,
      [
        project('q', heads),
        project('k', cacheHeads),
        project('v', cacheHeads),
        ...past,
        ...place.slice(0, rotates ? 4 : 2),
      ],
      {
        num_heads: heads,
        kv_num_heads: cacheHeads,
        do_rotary: Number(rotates),
        local_window_size: window ?? -1,
      },
      present,
    );
    const middle = graph.op('Add', [
      states,
      this.#linear(`${prefix}self_attn.o_proj`, context, heads * headSize, size, biases.attended),
    ]);
    const inner = this.#normalise(`${prefix}post_attention_layernorm`, middle, size);
    const [gate, up] = ['gate', 'up'].map((name) =>
      this.#linear(`${prefix}mlp.${name}_proj`, inner, size, wide, biases.feedForward),
    ) as [string, string];
    const gated = graph.op('Mul', [activate(graph, this.#model.activation, gate), up]);
    return graph.op('Add', [
      middle,
      this.#linear(`${prefix}mlp.down_proj`, gated, wide, size, biases.feedForward),
    ]);
  }

  #linear(name: string, rows: string, inputs: number, outputs: number, biased: boolean): string {
    const graph = this.#graph;
    const weight = graph.weight(this.#find(`${name}.weight`), [outputs, inputs]);
    const product = graph.op(`${RUNTIME_DOMAIN}:FusedMatMul`, [rows, weight], { transB: 1 });
    return biased
      ? graph.op('Add', [product, graph.weight(this.#find(`${name}.bias`), [outputs])])
      : product;
  }

  #normalise(name: string, states: string, size: number): string {
    const scale = this.#graph.weight(this.#find(`${name}.weight`), [size]);
    return this.#graph.op('SimplifiedLayerNormalization', [states, scale], {
      axis: -1,
      epsilon: { float: this.#model.epsilon },
    });
  }

  #find(name: string): StoredTensor {
    const tensor = this.#tensors.get(`model.${name}`) ?? this.#tensors.get(name);
    if (tensor !== undefined) return tensor;
    throw new Error(
      `its weights have no ${name}, which transformers would fill with random numbers`,
    );
  }
}
