// Loads a graph once. All threads then run that one session, and so share its weights.
import { devNull } from 'node:os';
import koffi from 'koffi';
import type { Datatype } from '../../../protocol/oip/datatypes.js';
import type { PreparedGraph } from '../graph/prepare.js';
import { get, ort, type Pointer } from './api.js';
import { withArena } from './arena.js';
import { withTightHeap } from './heap.js';
import { datatypeOf, readShape } from './values.js';

/** The runtime's log goes to standard error, which the host may read, and can quote input values. */
export const FATAL_ONLY = 4;

const SETTINGS = {
  // Else a tensor that was not handed over would be read from the working directory, unhashed.
  'session.model_external_initializers_file_folder_path': devNull,
  // The runtime has a second format, in which `externalLocations` would see something else.
  'session.load_model_format': 'ONNX',
  'session.use_env_allocators': '1',
  'session.use_device_allocator_for_initializers': '1',
  // Idle threads would otherwise spin on cores that other callers need.
  'session.force_spinning_stop': '1',
};
/**
 * `force_spinning_stop` acts only once no run is left, which under load is never, and a helper thread
 * then spins away a quarter of two cores. A small model loses nothing by a brief spin. A larger
 * one's lone runs would pay for waking the helpers, so it keeps the runtime's default.
 */
const BRIEF_SPIN = { us: '10', belowBytes: 32 << 20 };
const FOLDING_LIMIT = 'optimization.constant_folding_max_output_size_in_bytes';

/** A tensor as the Open Inference Protocol describes it. A size that can vary is -1. */
export interface TensorSpec {
  name: string;
  datatype: Datatype;
  shape: readonly number[];
}

export interface Signature {
  inputs: readonly TensorSpec[];
  outputs: readonly TensorSpec[];
}

/** Plain data, so that it can be sent to another thread. */
export interface Session extends Signature {
  pointer: Pointer;
  runBytes: number;
  sealed?: boolean | undefined;
}

export interface OpenSession {
  session: Session;
  /** No run may be under way. */
  close(): void;
}

export interface SessionOptions {
  /** How many threads one run may use. */
  threads: number;
  /** The memory that all runs have between them. */
  runBytes: number;
  sealed?: boolean | undefined;
}

let environment: Pointer | undefined;

/** The runtime copies what it keeps of `graph` and `externalData`. */
export function openSession(
  { graph, externalData }: Pick<PreparedGraph, 'graph' | 'externalData'>,
  { threads, runBytes, sealed }: SessionOptions,
): OpenSession {
  const api = ort();
  environment ??= get(api.CreateEnv, FATAL_ONLY, 'airlock');
  const env = environment;
  api.DisableTelemetryEvents(env);
  const files = [...externalData.values()];
  const modelBytes = files.reduce((sum, { length }) => sum + length, graph.length);
  // A 2-bit weight can become a float, and be laid out twice.
  const loadBytes = 32 * modelBytes + (256 << 20);
  const options = get(api.CreateSessionOptions);
  try {
    api.SetSessionLogSeverityLevel(options, FATAL_ONLY);
    api.SetIntraOpNumThreads(options, threads);
    // It would keep a plan for each shape that a caller has ever sent.
    api.DisableMemPattern(options);
    for (const [key, value] of Object.entries(SETTINGS))
      api.AddSessionConfigEntry(options, key, value);
    if (modelBytes < BRIEF_SPIN.belowBytes)
      api.AddSessionConfigEntry(options, 'session.intra_op.spin_duration_us', BRIEF_SPIN.us);
    // A 16-bit matrix that is past this limit as floats would be widened again at every run.
    const widest = Math.max(1 << 30, ...files.map(({ length }) => 2 * length));
    api.AddSessionConfigEntry(options, FOLDING_LIMIT, String(widest));
    if (files.length > 0) {
      api.AddExternalInitializersFromFilesInMemory(
        options,
        [...externalData.keys()],
        BigUint64Array.from(files, (file) => koffi.address(file)),
        BigUint64Array.from(files, ({ length }) => BigInt(length)),
        files.length,
      );
    }
    const { session: pointer, release } = withArena(env, { runBytes, loadBytes }, () =>
      withTightHeap(() => get(api.CreateSessionFromArray, env, graph, graph.length, options)),
    );
    try {
      const session = { pointer, runBytes, sealed, ...readSignature(pointer) };
      return { session, close: release };
    } catch (error) {
      release();
      throw error;
    }
  } finally {
    api.ReleaseSessionOptions(options);
  }
}

function readSignature(session: Pointer): Signature {
  const inputs = describe(session, 'Input').map((input) => {
    if ('shape' in input) return input;
    throw new Error(`its input "${input.name}" is not a tensor`);
  });
  // No response can carry a map or a sequence, but one can carry the rest.
  const outputs = describe(session, 'Output').filter((output) => 'shape' in output);
  if (outputs.length === 0) throw new Error('none of its outputs is a tensor');
  return { inputs, outputs };
}

function describe(session: Pointer, side: 'Input' | 'Output'): (TensorSpec | { name: string })[] {
  const api = ort();
  const allocator = get(api.GetAllocatorWithDefaultOptions);
  const length = Number(get(api[`SessionGet${side}Count`], session));
  return Array.from({ length }, (_, index) => {
    const text = get(api[`SessionGet${side}Name`], session, index, allocator);
    const name: string = koffi.decode(text, 'char', -1);
    api.AllocatorFree(allocator, text);
    const type = get(api[`SessionGet${side}TypeInfo`], session, index);
    try {
      const tensor = get(api.CastTypeInfoToTensorInfo, type);
      return tensor
        ? { name, datatype: datatypeOf(name, tensor), shape: readShape(tensor) }
        : { name };
    } finally {
      api.ReleaseTypeInfo(type);
    }
  });
}
