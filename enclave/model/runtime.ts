import { devNull } from 'node:os';
import type { InferenceSession } from 'onnxruntime-node';
import { InputError, messageOf, ServiceError } from '../../protocol/errors.js';
import { DATATYPES, datatypeOf, type Tensor } from './tensors.js';

const FATAL_ONLY = 4;

export interface Runtime {
  readonly inputs: readonly InferenceSession.ValueMetadata[];
  readonly outputs: readonly InferenceSession.ValueMetadata[];
  /** Blocks the thread that it runs on. */
  run(inputs: readonly Tensor[]): Promise<Tensor[]>;
}

export async function loadRuntime(weights: Uint8Array): Promise<Runtime> {
  if (process.env.ORT_DISABLE_TELEMETRY !== '1') {
    throw new ServiceError('INTERNAL', 'onnxruntime must not load with its telemetry on');
  }
  const ort = await import('onnxruntime-node');
  // The runtime's log goes to standard error, which the host may read, and can quote input values.
  ort.env.logLevel = 'fatal';
  const session = await ort.InferenceSession.create(weights, {
    logSeverityLevel: FATAL_ONLY,
    intraOpNumThreads: 1,
    // Else the runtime would look for external weights in the working directory, unhashed.
    extra: { session: { model_external_initializers_file_folder_path: devNull } },
  });

  return {
    inputs: session.inputMetadata,
    outputs: session.outputMetadata,
    async run(inputs) {
      let results: InferenceSession.ReturnType;
      try {
        const feeds = inputs.map(({ name, datatype, shape, data }) => [
          name,
          new ort.Tensor(DATATYPES[datatype].onnx, data as never, shape),
        ]);
        results = await session.run(Object.fromEntries(feeds), { logSeverityLevel: FATAL_ONLY });
      } catch (cause) {
        throw new InputError('BAD_REQUEST', `the model rejected the input: ${messageOf(cause)}`, {
          cause,
        });
      }
      return Object.entries(results).map(([name, { type, dims, data }]) => ({
        name,
        datatype: datatypeOf(type),
        shape: dims,
        data,
      }));
    },
  };
}
