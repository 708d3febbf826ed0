// ONNX Runtime's C API. Its Node binding cannot stop a run, limit memory or share a session between
// threads, so only the C library in that package is used. Names are from onnxruntime_c_api.h.
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import koffi from 'koffi';
import { ServiceError } from '../../../protocol/errors.js';

/** An address in this process. It means the same in every thread. */
export type Pointer = bigint;

const API_VERSION = 23;
const LIBRARIES: Partial<Record<NodeJS.Platform, string>> = {
  darwin: 'libonnxruntime.1.dylib',
  win32: 'onnxruntime.dll',
};
const P = 'void *';
const NAMES = 'const char **';
/** These take plain arrays, which koffi copies in or out, and which are cheaper to make than typed ones. */
const SIZES = 'const int64_t *';
const SIZES_OUT = '_Out_ int64_t *';
const VALUES = 'void **';
const VALUES_OUT = '_Inout_ void **';
const PATHS = process.platform === 'win32' ? 'const char16_t **' : NAMES;

/** Each one's place in the struct OrtApi, which only ever grows, and its parameters. All give a status. */
const CALLS = {
  CreateEnv: [3, 'int', 'str', P],
  DisableTelemetryEvents: [6, P],
  CreateSessionFromArray: [8, P, P, 'size_t', P, P],
  Run: [9, P, P, NAMES, VALUES, 'size_t', NAMES, 'size_t', VALUES_OUT],
  CreateSessionOptions: [10, P],
  DisableMemPattern: [17, P],
  SetSessionLogSeverityLevel: [22, P, 'int'],
  SetIntraOpNumThreads: [24, P, 'int'],
  SessionGetInputCount: [30, P, P],
  SessionGetOutputCount: [31, P, P],
  SessionGetInputTypeInfo: [33, P, 'size_t', P],
  SessionGetOutputTypeInfo: [34, P, 'size_t', P],
  SessionGetInputName: [36, P, 'size_t', P, P],
  SessionGetOutputName: [37, P, 'size_t', P, P],
  CreateRunOptions: [39, P],
  RunOptionsSetRunLogSeverityLevel: [41, P, 'int'],
  RunOptionsSetTerminate: [46, P],
  RunOptionsUnsetTerminate: [47, P],
  CreateTensorAsOrtValue: [48, P, SIZES, 'size_t', 'int', P],
  CreateTensorWithDataAsOrtValue: [49, P, P, 'size_t', SIZES, 'size_t', 'int', P],
  GetTensorMutableData: [51, P, P],
  FillStringTensor: [52, P, NAMES, 'size_t'],
  GetStringTensorDataLength: [53, P, P],
  GetStringTensorContent: [54, P, P, 'size_t', P, 'size_t'],
  CastTypeInfoToTensorInfo: [55, P, P],
  GetTensorElementType: [60, P, P],
  GetDimensionsCount: [61, P, P],
  GetDimensions: [62, P, SIZES_OUT, 'size_t'],
  GetTensorTypeAndShape: [65, P, P],
  CreateCpuMemoryInfo: [69, 'int', 'int', P],
  AllocatorAlloc: [75, P, 'size_t', P],
  AllocatorFree: [76, P, P],
  GetAllocatorWithDefaultOptions: [78, P],
  AddSessionConfigEntry: [130, P, 'str', 'str'],
  CreateAllocator: [131, P, P, P],
  CreateAndRegisterAllocator: [144, P, P, P],
  CreateArenaCfgV2: [164, NAMES, P, 'size_t', P],
  UnregisterAllocator: [177, P, P],
  AddExternalInitializersFromFilesInMemory: [279, P, PATHS, P, P, 'size_t'],
  AllocatorGetStats: [319, P, P],
} as const;

/** The same for those that give no status: the place, the result and the parameters. */
const PLAIN_CALLS = {
  GetErrorMessage: [2, 'str', P],
  ReleaseStatus: [93, 'void', P],
  ReleaseSession: [95, 'void', P],
  ReleaseValue: [96, 'void', P],
  ReleaseRunOptions: [97, 'void', P],
  ReleaseTypeInfo: [98, 'void', P],
  ReleaseTensorTypeAndShapeInfo: [99, 'void', P],
  ReleaseSessionOptions: [100, 'void', P],
  ReleaseAllocator: [132, 'void', P],
  ReleaseArenaCfg: [157, 'void', P],
  GetKeyValue: [297, 'str', P, 'str'],
  ReleaseKeyValuePairs: [300, 'void', P],
} as const;

type Scalar = Pointer | number | string | null;
type Argument = Scalar | readonly Scalar[] | ArrayBufferView;
type Native = (...args: Argument[]) => unknown;

/** A call that fails throws the runtime's message. */
export type Api = Record<keyof typeof CALLS, (...args: Argument[]) => void> &
  Record<keyof typeof PLAIN_CALLS, Native>;

/** The library is kept here too, or the collector would unload it. */
let loaded: { library: object; api: Api } | undefined;

export function ort(): Api {
  loaded ??= load();
  return loaded.api;
}

/** One for all calls: a new array that is passed to C gets memory outside V8's heap, and a sweep. */
const out = new BigUint64Array(1);

/** Calls a function whose last parameter receives a pointer, a size or an enum, and gives that. */
export function get(call: (...args: Argument[]) => void, ...args: Argument[]): Pointer {
  // An enum fills only half of it.
  out[0] = 0n;
  call(...args, out);
  return out[0] as Pointer;
}

/** The function in the `index`th word of a C struct. */
export function member(struct: Pointer, index: number, result: string, ...takes: string[]): Native {
  return koffi.decode(koffi.decode(struct, 8 * index, P), koffi.proto(result, takes));
}

function load(): { library: object; api: Api } {
  if (process.env.ORT_DISABLE_TELEMETRY !== '1')
    throw new ServiceError('INTERNAL', 'onnxruntime must not load with its telemetry on');
  const { platform, arch } = process;
  const folder = dirname(createRequire(import.meta.url).resolve('onnxruntime-node/package.json'));
  const file = LIBRARIES[platform] ?? 'libonnxruntime.so.1';
  const library = koffi.load(join(folder, 'bin/napi-v6', platform, arch, file));
  const base: Pointer = library.func('OrtGetApiBase', P, [])();
  const table = member(base, 0, P, 'uint32_t')(API_VERSION) as Pointer;

  const api = {} as Api;
  for (const [name, [index, result, ...takes]] of Object.entries(PLAIN_CALLS))
    api[name as keyof typeof PLAIN_CALLS] = member(table, index, result, ...takes);
  for (const [name, [index, ...takes]] of Object.entries(CALLS)) {
    const call = member(table, index, P, ...takes);
    api[name as keyof typeof CALLS] = (...args) => {
      const status = call(...args) as Pointer | null;
      if (!status) return;
      const message = String(api.GetErrorMessage(status));
      api.ReleaseStatus(status);
      throw new Error(message);
    };
  }
  return { library, api };
}
