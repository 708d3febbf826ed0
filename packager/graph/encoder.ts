// The graph of a BERT, a RoBERTa or a DistilBERT, over its author's weights.
//
// Model hashes cover these bytes, and users pin those. So the graph of a given model never changes.
import type { StoredTensor } from '../../enclave/model/safetensors.js';
import { SKIP_PADDING } from '../../enclave/model/text/feed.js';
import type { Architecture, Family } from './architecture.js';
import { BOOL, GraphBuilder, INT32, INT64, RUNTIME_DOMAIN } from './builder.js';
import { activate } from './settings.js';

const TOKENS = ['batch', 'tokens'];

interface Names {
  layer: string;
  query: string;
  key: string;
  value: string;
  attended: string;
  attendedNorm: string;
  widen: string;
  narrow: string;
  norm: string;
  /** The first token's way to the labels: a layer, its activation, and another layer. */
  classifier: [string, string, string];
}

const BERT: Names = {
  layer: 'encoder.layer',
  query: 'attention.self.query',
  key: 'attention.self.key',
  value: 'attention.self.value',
  attended: 'attention.output.dense',
  attendedNorm: 'attention.output.LayerNorm',
  widen: 'intermediate.dense',
  narrow: 'output.dense',
  norm: 'output.LayerNorm',
  classifier: ['pooler.dense', 'Tanh', 'classifier'],
};

const NAMES: Record<Family, Names> = {
  bert: BERT,
  roberta: { ...BERT, classifier: ['classifier.dense', 'Tanh', 'classifier.out_proj'] },
  distilbert: {
    layer: 'transformer.layer',
    query: 'attention.q_lin',
    key: 'attention.k_lin',
    value: 'attention.v_lin',
    attended: 'attention.out_lin',
    attendedNorm: 'sa_layer_norm',
    widen: 'ffn.lin1',
    narrow: 'ffn.lin2',
    norm: 'output_layer_norm',
    classifier: ['pre_classifier', 'Relu', 'classifier'],
  },
};

export function encoderGraph(
  architecture: Architecture,
  tensors: readonly StoredTensor[],
): Uint8Array {
  return new Encoder(architecture, tensors).write();
}

/** Outside attention, the states of all tokens of all texts are the rows of one matrix. */
interface Layout {
  mask: string;
  rows(byText: string): string;
  byText(rows: string): string;
}

class Encoder {
  readonly #graph = new GraphBuilder();
  readonly #model: Architecture;
  readonly #names: Names;
  readonly #tensors: ReadonlyMap<string, StoredTensor>;

  constructor(model: Architecture, tensors: readonly StoredTensor[]) {
    this.#model = model;
    this.#names = NAMES[model.family];
    this.#tensors = new Map(tensors.map((tensor) => [tensor.name, tensor]));
  }

  write(): Uint8Array {
    const graph = this.#graph;
    const { hidden_size: size, head, labels } = this.#model;
    const ids = graph.input('input_ids', INT64, TOKENS);
    const mask = graph.op('Cast', [graph.input('attention_mask', INT64, TOKENS)], { to: BOOL });
    const layout = this.#layout(mask);
    const { byText } = layout;

    let states = layout.rows(this.#embed(ids));
    for (let index = 0; index < this.#model.num_hidden_layers; index++)
      states = this.#layer(`${this.#names.layer}.${index}.`, states, layout);

    if (head === 'embedding') graph.output('last_hidden_state', byText(states), [...TOKENS, size]);
    else if (head === 'tagging')
      graph.output('logits', byText(this.#linear('classifier', states, size, labels)), [
        ...TOKENS,
        labels,
      ]);
    else {
      const [inner, activation, outer] = this.#names.classifier;
      const first = graph.op('Gather', [byText(states), graph.integers(0)], { axis: 1 });
      const pooled = graph.op(activation, [this.#linear(inner, first, size, size)]);
      graph.output('logits', this.#linear(outer, pooled, size, labels), ['batch', labels]);
    }
    return graph.encode();
  }

  /** With SKIP_PADDING, padding gets no row, so texts of any lengths run together at no cost. */
  #layout(mask: string): Layout {
    const graph = this.#graph;
    const flat = (tensor: string): string => graph.op('Reshape', [tensor, graph.integers([-1])]);
    const wanted = graph.op('Or', [mask, graph.op('Not', [graph.option(SKIP_PADDING)])]);
    const ones = flat(graph.op('Cast', [wanted], { to: INT64 }));
    const places = flat(graph.op('NonZero', [ones]));
    // Padding that has no row reads its neighbour's, and attention masks that out.
    const counted = graph.op('Sub', [
      graph.op('CumSum', [ones, graph.integers(0)]),
      graph.integers(1),
    ]);
    const rowOfToken = graph.op('Reshape', [counted, graph.op('Shape', [mask])]);
    const matrix = graph.integers([-1, this.#model.hidden_size]);
    return {
      mask: graph.op('Cast', [mask], { to: INT32 }),
      rows: (byText) => graph.op('Gather', [graph.op('Reshape', [byText, matrix]), places]),
      byText: (rows) => graph.op('Gather', [rows, rowOfToken]),
    };
  }

  #embed(ids: string): string {
    const graph = this.#graph;
    const lookUp = (table: string, indices: string, rows?: number): string => {
      const tensor = this.#find(`embeddings.${table}_embeddings.weight`);
      const weight = graph.weight(tensor, [rows ?? tensor.shape[0] ?? 0, this.#model.hidden_size]);
      return graph.op('Gather', [weight, indices]);
    };
    let sum = lookUp('word', ids);
    if (this.#model.family !== 'distilbert')
      sum = graph.op('Add', [
        sum,
        lookUp('token_type', graph.input('token_type_ids', INT64, TOKENS)),
      ]);
    sum = graph.op('Add', [
      sum,
      lookUp('position', this.#positions(ids), this.#model.max_position_embeddings),
    ]);
    return this.#normalise('embeddings.LayerNorm', sum);
  }

  #positions(ids: string): string {
    const graph = this.#graph;
    const { positionPad } = this.#model;
    if (positionPad === undefined) {
      const length = graph.op('Gather', [graph.op('Shape', [ids]), graph.integers(1)]);
      return graph.op('Range', [graph.integers(0), length, graph.integers(1)]);
    }
    // RoBERTa counts the tokens that are not padding, from the pad token's id.
    const pad = graph.integers(positionPad);
    const counts = graph.op('Cast', [graph.op('Not', [graph.op('Equal', [ids, pad])])], {
      to: INT64,
    });
    return graph.op('Add', [
      graph.op('Mul', [graph.op('CumSum', [counts, graph.integers(1)]), counts]),
      pad,
    ]);
  }

  #layer(prefix: string, states: string, { mask, rows, byText }: Layout): string {
    const graph = this.#graph;
    const names = this.#names;
    const { hidden_size: size, intermediate_size: wide, num_attention_heads: heads } = this.#model;
    const projections = [names.query, names.key, names.value].map((name) =>
      byText(this.#linear(prefix + name, states, size, size)),
    );
    // The runtime's own operator holds one matrix of scores, where the plain ones would hold two.
    const context = graph.op(`${RUNTIME_DOMAIN}:MultiHeadAttention`, [...projections, '', mask], {
      num_heads: heads,
      mask_filter_value: { float: -1e30 },
    });
    const attended = this.#linear(prefix + names.attended, rows(context), size, size);
    const middle = this.#normalise(
      prefix + names.attendedNorm,
      graph.op('Add', [attended, states]),
    );
    const inner = activate(
      graph,
      this.#model.hidden_act,
      this.#linear(prefix + names.widen, middle, size, wide),
    );
    const fed = this.#linear(prefix + names.narrow, inner, wide, size);
    return this.#normalise(prefix + names.norm, graph.op('Add', [fed, middle]));
  }

  /** Gemm takes a matrix as PyTorch stores it, so the runtime makes no transposed copy. */
  #linear(name: string, rows: string, inputs: number, outputs: number): string {
    const weight = this.#graph.weight(this.#find(`${name}.weight`), [outputs, inputs]);
    const bias = this.#graph.weight(this.#find(`${name}.bias`), [outputs]);
    return this.#graph.op('Gemm', [rows, weight, bias], { transB: 1 });
  }

  /** Models that began in TensorFlow keep its names. */
  #normalise(name: string, states: string): string {
    const shape = [this.#model.hidden_size];
    const scale = this.#graph.weight(this.#find(`${name}.weight`, `${name}.gamma`), shape);
    const shift = this.#graph.weight(this.#find(`${name}.bias`, `${name}.beta`), shape);
    return this.#graph.op('LayerNormalization', [states, scale, shift], {
      epsilon: { float: this.#model.layer_norm_eps },
    });
  }

  /** A model with a head keeps its encoder under the family's name. */
  #find(...names: string[]): StoredTensor {
    const spellings = names.flatMap((name) => [`${this.#model.family}.${name}`, name]);
    const tensor = spellings.map((name) => this.#tensors.get(name)).find(Boolean);
    if (tensor !== undefined) return tensor;
    throw new Error(
      `its weights have no ${names[0]}, which transformers would fill with random numbers`,
    );
  }
}
