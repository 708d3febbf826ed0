// Whether a graph has a decoder's interface, as Optimum and onnxruntime-genai write it.
import { textsIn } from '../../graph/protobuf.js';
import { walk } from '../../graph/walk.js';
import { type CacheSpec, type DecoderGraph, FILLINGS, LOGITS } from '../../runtime/decoder.js';
import type { Signature } from '../../runtime/session.js';

const PAST = /^past_key_values(\.\d+\.(?:key|value))$/;
/** The fields of a node. */
const [INPUT, OUTPUT, OP_TYPE] = [1, 2, 4];

/** For a graph that leaves them open. */
export interface HeadSizes {
  heads: number | undefined;
  size: number | undefined;
}

/** Throws the reason why the graph cannot be stepped. */
export function describeDecoder(
  model: Uint8Array,
  { inputs, outputs }: Signature,
  sizes: HeadSizes,
): DecoderGraph {
  const datatype = outputs.find(({ name }) => name === LOGITS)?.datatype;
  if (datatype !== 'FP32' && datatype !== 'FP16')
    throw new Error(`its logits are ${datatype ?? 'no tensor'}`);
  const graph: DecoderGraph = {
    inputs: [],
    cache: [],
    inPlace: false,
    halfLogits: datatype === 'FP16',
  };
  for (const { name, datatype, shape } of inputs) {
    const present = `present${PAST.exec(name)?.[1]}`;
    const [, heads = -1, tokens, size = -1] = shape;
    const unfit = new Error(`no text can fill its graph's input "${name}"`);
    if (datatype === 'BYTES') throw unfit;
    if (FILLINGS.has(name)) {
      if (shape.length > 2) throw unfit;
      if ((shape[1] ?? -1) !== -1)
        throw new Error(`its graph's input "${name}" takes only ${shape[1]} tokens at a time`);
      graph.inputs.push({ name, datatype });
      continue;
    }
    if (!outputs.some((output) => output.name === present) || shape.length !== 4 || tokens !== -1)
      throw unfit;
    const known = { heads: heads > 0 ? heads : sizes.heads, size: size > 0 ? size : sizes.size };
    if (!known.heads || !known.size) throw new Error(`no file gives the shape of "${name}"`);
    graph.cache.push({ past: name, present, datatype, heads: known.heads, size: known.size });
  }
  return { ...graph, inPlace: updatesInPlace(model, graph.cache) };
}

/** GroupQueryAttention takes a buffer with room to spare. Any other reader would take that for tokens. */
function updatesInPlace(model: Uint8Array, cache: readonly CacheSpec[]): boolean {
  const presents = new Map(cache.map(({ past, present }) => [past, present]));
  const names = new Set([...presents].flat());
  let [updated, others] = [0, 0];
  walk(model, {
    node(node): undefined {
      const fused = textsIn(node, OP_TYPE)[0] === 'GroupQueryAttention';
      for (const [at, name] of textsIn(node, INPUT).entries()) {
        if (!names.has(name)) continue;
        // Its inputs 3 and 4 become its outputs 1 and 2.
        const written = fused && (at === 3 || at === 4) && textsIn(node, OUTPUT)[at - 2];
        if (written === presents.get(name)) updated++;
        else others++;
      }
    },
  });
  return updated === cache.length && others === 0;
}
