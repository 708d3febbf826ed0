// The memory of a session's runs: one block of a fixed size, whose pages count once they are used.
import { get, member, ort, type Pointer } from './api.js';

const [ARENA_ALLOCATOR, DEFAULT_MEMORY] = [1, 0];
/** The place of `Reserve` in the struct OrtAllocator. */
const RESERVE = 4;
/** Small enough that no system refuses to promise it. */
const BALLAST_STEP = 128 << 20;

/**
 * Calls `create` for a session whose runs have `runBytes` between them.
 *
 * The runtime's own limit counts the weights that it prepares at load, and nothing says how large
 * those will be. So the arena starts with `loadBytes` to spare, and what the load leaves of that is
 * then reserved and never touched.
 */
export function withArena(
  env: Pointer,
  { runBytes, loadBytes }: { runBytes: number; loadBytes: number },
  create: () => Pointer,
): { session: Pointer; release(): void } {
  const api = ort();
  const kind = memoryKind();
  const config = get(
    api.CreateArenaCfgV2,
    ['max_mem'],
    BigUint64Array.of(BigInt(runBytes + loadBytes)),
    1,
  );
  api.CreateAndRegisterAllocator(env, kind, config);
  let session: Pointer;
  try {
    session = create();
  } finally {
    // The session keeps this arena, and the next one gets its own.
    api.UnregisterAllocator(env, kind);
    api.ReleaseArenaCfg(config);
  }
  const arena = get(api.CreateAllocator, session, kind);
  const release = (): void => {
    api.ReleaseAllocator(arena);
    api.ReleaseSession(session);
  };
  try {
    const preparedBytes = statistic(arena, 'TotalAllocated');
    // Past its limit, the runtime's count of what is left wraps around, and nothing is refused.
    if (preparedBytes > loadBytes)
      throw new Error(`the runtime made ${preparedBytes} bytes of its weights, which is too many`);
    const reserve = member(arena, RESERVE, 'void *', 'void *', 'size_t');
    for (let left = loadBytes - preparedBytes; left > 0; left -= BALLAST_STEP)
      reserve(arena, Math.min(left, BALLAST_STEP));
    // All at once, since blocks that were taken one by one are never joined.
    api.AllocatorFree(arena, get(api.AllocatorAlloc, arena, runBytes));
    return { session, release };
  } catch (error) {
    release();
    throw error;
  }
}

let cpuMemory: Pointer | undefined;

/** An OrtMemoryInfo, which lasts as long as the thread. */
export function memoryKind(): Pointer {
  cpuMemory ??= get(ort().CreateCpuMemoryInfo, ARENA_ALLOCATOR, DEFAULT_MEMORY);
  return cpuMemory;
}

function statistic(arena: Pointer, name: string): number {
  const api = ort();
  const pairs = get(api.AllocatorGetStats, arena);
  const text = api.GetKeyValue(pairs, name);
  api.ReleaseKeyValuePairs(pairs);
  if (typeof text !== 'string') throw new Error("the runtime's memory cannot be limited");
  return Number(text);
}
