import { devNull } from 'node:os';
import type { InferenceSession, Tensor as OrtTensor } from 'onnxruntime-node';
import { InputError, messageOf, ServiceError } from '../../protocol/errors.js';
import { DATATYPES, type Datatype, type Elements, onnxType } from '../../protocol/oip/datatypes.js';
import type { Tensor } from '../../protocol/oip/tensor.js';
import { fileOf, type ModelContents, nameFrom } from './contents.js';
import { externalLocations, inlineNestedData } from './external-data.js';

const FATAL_ONLY = 4;

export const SESSION_OPTIONS: InferenceSession.SessionOptions = {
  logSeverityLevel: FATAL_ONLY,
  intraOpNumThreads: 1,
  extra: {
    session: {
      // Else a tensor that was not handed over would be read from the working directory, unhashed.
      model_external_initializers_file_folder_path: devNull,
      // The runtime has a second format, in which `externalLocations` would see something else.
      load_model_format: 'ONNX',
    },
  },
};

/** A tensor as the Open Inference Protocol describes it. A size that can vary is -1. */
export interface TensorSpec {
  name: string;
  datatype: Datatype;
  shape: readonly number[];
}

export interface Runtime {
  readonly inputs: readonly TensorSpec[];
  readonly outputs: readonly TensorSpec[];
  /** Gives the outputs called `names`, in that order. Blocks the thread that it runs on. */
  run(inputs: readonly Tensor[], names: readonly string[]): Promise<Tensor[]>;
}

export async function loadRuntime(contents: ModelContents): Promise<Runtime> {
  if (process.env.ORT_DISABLE_TELEMETRY !== '1') {
    throw new ServiceError('INTERNAL', 'onnxruntime must not load with its telemetry on');
  }
  const ort = await import('onnxruntime-node');
  // The runtime's log goes to standard error, which the host may read, and can quote input values.
  ort.env.logLevel = 'fatal';
  const read = (location: string): Uint8Array =>
    fileOf(contents, nameFrom(contents.graph, location));
  const graph = inlineNestedData(fileOf(contents, contents.graph), read);
  const externalData = externalLocations(graph).map((path) => ({ path, data: read(path) }));
  const session = await ort.InferenceSession.create(graph, { ...SESSION_OPTIONS, externalData });

  // The binding cannot give a map or a sequence, such as scikit-learn's, but can give the rest.
  const outputs = session.outputMetadata.filter(({ isTensor }) => isTensor).map(toSpec);
  if (outputs.length === 0) throw new Error('none of its outputs is a tensor');
  return {
    inputs: session.inputMetadata.map(toSpec),
    outputs,
    async run(inputs, names) {
      try {
        const feeds = inputs.map(({ name, datatype, shape, data }) => [
          name,
          new ort.Tensor(onnxType(datatype) as OrtTensor.Type, data as never, shape),
        ]);
        const results = await session.run(Object.fromEntries(feeds), names, {
          logSeverityLevel: FATAL_ONLY,
        });
        return names.map((name) => toTensor(name, results[name] as OrtTensor));
      } catch (cause) {
        throw new InputError('BAD_REQUEST', `the model rejected the input: ${messageOf(cause)}`, {
          cause,
        });
      }
    },
  };
}

function toSpec(value: InferenceSession.ValueMetadata): TensorSpec {
  if (!value.isTensor) throw new Error(`its input "${value.name}" is not a tensor`);
  const shape = value.shape.map((size) => (typeof size === 'number' ? size : -1));
  return { name: value.name, datatype: datatypeOf(value.name, value.type), shape };
}

function toTensor(name: string, { type, dims: shape, data }: OrtTensor): Tensor {
  const datatype = datatypeOf(name, type);
  if (datatype === 'BYTES') return { name, datatype, shape, data: data as string[] };
  const elements = data as Elements;
  if (datatype !== 'FP16') return { name, datatype, shape, data: elements };
  // Where Node has a Float16Array, the runtime gives one in place of the bits.
  return {
    name,
    datatype,
    shape,
    data: new Uint16Array(elements.buffer, elements.byteOffset, elements.length),
  };
}

function datatypeOf(name: string, type: string): Datatype {
  const datatype = DATATYPES.find((candidate) => onnxType(candidate) === type);
  if (datatype !== undefined) return datatype;
  throw new Error(`"${name}" has the type ${type}, which the runtime cannot pass in or out`);
}
