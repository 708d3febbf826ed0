// The graph of a Llama or one of its kin, with the inputs and outputs of onnxruntime-genai's.
//
// Model hashes cover these bytes, and users pin those. So the graph of a given model never changes.
import type { StoredTensor } from '../../../enclave/model/safetensors.js';
import type { Checkpoint } from '../../checkpoint.js';
import { FLOAT, GraphBuilder, INT32, INT64, RUNTIME_DOMAIN } from '../builder.js';
import { activate } from '../settings.js';
import type { DecoderArchitecture, Layer } from './architecture.js';
import type { Bits } from './quantise.js';
import { rotaryTables } from './rotary.js';
import { authorsWeights, quantisedWeights, type Shape, type Weights } from './weights.js';

const [EMBEDDINGS, HEAD] = ['embed_tokens.weight', 'lm_head.weight'];
/** GroupQueryAttention rotates only heads whose size is a multiple of this. */
const HEAD_STEP = 16;

/** Gives the graph and its data files, by their names. */
export function decoderFiles(
  architecture: DecoderArchitecture,
  checkpoint: Checkpoint,
  bits: Bits | undefined,
): Map<string, Uint8Array> {
  return new Decoder(architecture, checkpoint, bits).write();
}

/** Where the new tokens stand in their sequence, as GroupQueryAttention takes it. */
interface Place {
  lengths: [last: string, total: string];
  rotations: string[];
}

class Decoder {
  readonly #graph = new GraphBuilder();
  readonly #model: DecoderArchitecture;
  readonly #checkpoint: Checkpoint;
  readonly #weights: Weights;
  /** A head's size inside attention. */
  readonly #paddedSize: number;

  constructor(model: DecoderArchitecture, checkpoint: Checkpoint, bits: Bits | undefined) {
    this.#model = model;
    this.#checkpoint = checkpoint;
    this.#weights = bits
      ? quantisedWeights(this.#graph, checkpoint, bits)
      : authorsWeights(this.#graph);
    this.#paddedSize = HEAD_STEP * Math.ceil(model.headSize / HEAD_STEP);
  }

  write(): Map<string, Uint8Array> {
    const graph = this.#graph;
    const { vocabulary, size, tied, layers } = this.#model;
    const shape: Shape = [vocabulary, size];
    const table = this.#weights.matrix(
      tied ? this.#tiedTable(shape) : this.#find(EMBEDDINGS),
      shape,
      true,
    );
    let states = table.lookUp(graph.input('input_ids', INT64, [1, 'tokens']));
    const place = this.#place(graph.input('attention_mask', INT64, [1, 'total']));
    for (const [index, layer] of layers.entries()) {
      let context = this.#attend(index, layer, states, place);
      // The cache now has all the new tokens, and only the last one's logits are wanted.
      if (index === layers.length - 1)
        [states, context] = [this.#last(states), this.#last(context)];
      states = this.#feedForward(`layers.${index}.`, states, context);
    }
    const head = tied ? table : this.#weights.matrix(this.#find(HEAD), shape, true);
    graph.output('logits', head.apply(this.#normalise('norm', states, size)), [1, 1, vocabulary]);
    return graph.files();
  }

  #place(mask: string): Place {
    const graph = this.#graph;
    const { rotary } = this.#model;
    const narrow = (integer: string): string => graph.op('Cast', [integer], { to: INT32 });
    const ones = graph.op('ReduceSum', [mask, graph.integers([1])], { keepdims: 0 });
    const pairs = this.#paddedSize / 2;
    return {
      lengths: [
        narrow(graph.op('Sub', [ones, graph.integers(1)])),
        narrow(graph.op('Gather', [graph.op('Shape', [mask]), graph.integers(1)])),
      ],
      rotations: rotaryTables(rotary, pairs).map((table) =>
        graph.data(table, FLOAT, [rotary.positions, pairs]),
      ),
    };
  }

  #attend(index: number, { window, rotates }: Layer, states: string, place: Place): string {
    const graph = this.#graph;
    const { size, heads, cacheHeads, headSize, biases, normalisesHeads } = this.#model;
    const normal = this.#normalise(`layers.${index}.input_layernorm`, states, size);
    const projections = Object.entries({ q: heads, k: cacheHeads, v: cacheHeads }).map(
      ([part, count]) => {
        const name = `layers.${index}.self_attn.${part}`;
        let projected = this.#linear(
          `${name}_proj`,
          normal,
          [count * headSize, size],
          biases.projections,
        );
        if (normalisesHeads && part !== 'v') {
          const byHead = this.#normalise(
            `${name}_norm`,
            graph.reshape(projected, [-1, headSize]),
            headSize,
          );
          projected = graph.reshape(byHead, [1, -1, count * headSize]);
        }
        return this.#resizeHeads(projected, count, headSize, this.#paddedSize);
      },
    );
    const cache = (length: string) => [1, cacheHeads, length, this.#paddedSize];
    const parts = [`${index}.key`, `${index}.value`];
    const past = parts.map((part) => graph.input(`past_key_values.${part}`, FLOAT, cache('past')));
    const context = graph.op(
      `${RUNTIME_DOMAIN}:GroupQueryAttention`,
      [...projections, ...past, ...place.lengths, ...(rotates ? place.rotations : [])],
      {
        num_heads: heads,
        kv_num_heads: cacheHeads,
        scale: { float: 1 / Math.sqrt(headSize) },
        do_rotary: Number(rotates),
        local_window_size: window ?? -1,
      },
      parts.map((part) => graph.declareOutput(`present.${part}`, cache('present'))),
    );
    return this.#resizeHeads(context, heads, this.#paddedSize, headSize);
  }

  /** Adds or removes zeros after each half of each head, so that the numbers that rotate together still pair up. */
  #resizeHeads(states: string, heads: number, from: number, to: number): string {
    if (from === to) return states;
    const graph = this.#graph;
    const halves = graph.reshape(states, [-1, from / 2]);
    const resized = graph.op('Pad', [halves, graph.integers([0, 0, 0, (to - from) / 2])]);
    return graph.reshape(resized, [1, -1, heads * to]);
  }

  #feedForward(prefix: string, states: string, context: string): string {
    const graph = this.#graph;
    const { size, wide, heads, headSize, biases, activation } = this.#model;
    const attended = this.#linear(
      `${prefix}self_attn.o_proj`,
      context,
      [size, heads * headSize],
      biases.attended,
    );
    const middle = graph.op('Add', [states, attended]);
    const normal = this.#normalise(`${prefix}post_attention_layernorm`, middle, size);
    const linear = (name: string, input: string, shape: Shape): string =>
      this.#linear(`${prefix}mlp.${name}_proj`, input, shape, biases.feedForward);
    const gate = activate(graph, activation, linear('gate', normal, [wide, size]));
    const gated = graph.op('Mul', [gate, linear('up', normal, [wide, size])]);
    return graph.op('Add', [middle, linear('down', gated, [size, wide])]);
  }

  #last(states: string): string {
    return this.#graph.op('Gather', [states, this.#graph.integers([-1])], { axis: 1 });
  }

  #linear(name: string, states: string, shape: Shape, biased: boolean): string {
    // The values' matrix is among the smallest, and in 4 bits would cause a quarter of all the loss.
    const delicate = name.endsWith('v_proj');
    const product = this.#weights
      .matrix(this.#find(`${name}.weight`), shape, delicate)
      .apply(states);
    if (!biased) return product;
    return this.#graph.op('Add', [
      product,
      this.#weights.vector(this.#find(`${name}.bias`), shape[0]),
    ]);
  }

  #normalise(name: string, states: string, size: number): string {
    const scale = this.#weights.vector(this.#find(`${name}.weight`), size);
    return this.#graph.op('SimplifiedLayerNormalization', [states, scale], {
      axis: -1,
      epsilon: { float: this.#model.epsilon },
    });
  }

  /** A file may have it under either name, or both. Where they differ, so do transformers' versions. */
  #tiedTable(shape: Shape): StoredTensor {
    const [table, head] = [this.#lookFor(EMBEDDINGS), this.#lookFor(HEAD)];
    if (table && head && !this.#checkpoint.equal(table, head, shape))
      throw new Error(
        `config.json has tie_word_embeddings, but ${HEAD} differs from ${table.name}`,
      );
    return table ?? head ?? this.#find(EMBEDDINGS);
  }

  #lookFor(name: string): StoredTensor | undefined {
    const { tensors } = this.#checkpoint;
    return tensors.get(`model.${name}`) ?? tensors.get(name);
  }

  #find(name: string): StoredTensor {
    const tensor = this.#lookFor(name);
    if (tensor !== undefined) return tensor;
    throw new Error(
      `its weights have no ${name}, which transformers would fill with random numbers`,
    );
  }
}
