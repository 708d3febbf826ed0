// Gives each sequence its memory, all at once, so that one that has begun never fails for another's sake.
import { type AirlockError, InputError, ServiceError } from '../../../../protocol/errors.js';
import { allocateCache, type CacheMemory } from '../../runtime/cache.js';
import { cacheSizes, type DecoderGraph } from '../../runtime/decoder.js';
import { errorOf } from '../../workers/messages.js';
import type { ResponseHead } from '../response.js';
import { type Answer, openAnswer } from './answer.js';
import type { Generation } from './generation.js';
import type { Order } from './order.js';
import { capacityOf, type Report, sizeOfDelta, type Turns, UNTAKEN_BYTES } from './turns.js';

const MIB = 2 ** 20;
/** What a sequence is charged beside its cache. It bounds their number where caches are small. */
const OVERHEAD_BYTES = MIB;

export function bytesOfPlace(graph: DecoderGraph, tokens: number): number {
  return cacheSizes(graph, tokens).reduce((sum, size) => sum + size, OVERHEAD_BYTES);
}

/** When a whole answer fails, and how. */
export interface Deadline {
  ms: number;
  error: AirlockError;
}

interface Place {
  answer: Answer;
  memory: CacheMemory;
  /** 0 once its caller has left. The memory follows when the step in hand is over. */
  bytes: number;
  timer: NodeJS.Timeout | undefined;
}

export class Places {
  readonly #graph: DecoderGraph;
  readonly #limit: number;
  readonly #turns: Turns;
  readonly #places = new Map<number, Place>();
  #lastId = 0;

  constructor(graph: DecoderGraph, cacheBytes: number, turns: Turns) {
    this.#graph = graph;
    this.#limit = cacheBytes;
    this.#turns = turns;
  }

  admit(
    { name, version, path, salt }: ResponseHead,
    order: Order,
    deadline?: Deadline,
  ): Generation {
    const bytes = this.#requireRoom(order);
    const memory = allocateCache(cacheSizes(this.#graph, capacityOf(order)));
    const id = ++this.#lastId;
    const untaken = new Int32Array(new SharedArrayBuffer(4));
    const answer = openAnswer({ name, version, path, salt }, order, {
      took: (delta) => this.#took(id, untaken, sizeOfDelta(delta)),
      left: () => this.#leave(id),
    });
    const expire = ({ error }: Deadline): void => {
      answer.fail(error);
      this.#leave(id);
    };
    const timer =
      deadline && !order.streamed ? setTimeout(expire, deadline.ms, deadline) : undefined;
    this.#places.set(id, { answer, memory, bytes, timer });
    this.#turns.send({ id, start: { order, buffers: memory.buffers, untaken } });
    return answer.generation;
  }

  hear({ id, step, failure, executionMs, last }: Report): void {
    const place = this.#places.get(id);
    if (place === undefined) return;
    if (step) place.answer.add(step, executionMs);
    if (failure) place.answer.fail(errorOf(failure));
    if (last) this.#free(id, place);
  }

  /** Fails every sequence, and has it stopped. */
  stopAll(error: AirlockError): void {
    for (const [id, { answer }] of this.#places) {
      answer.fail(error);
      this.#leave(id);
    }
  }

  /** Fails every sequence of a thread that has ended. */
  lose(error: AirlockError): void {
    for (const [id, place] of this.#places) {
      place.answer.fail(error);
      this.#free(id, place);
    }
  }

  #requireRoom(order: Order): number {
    const bytes = bytesOfPlace(this.#graph, capacityOf(order));
    const limit = `${this.#limit / MIB} MiB`;
    // A limit that cut the answer short would make it depend on the operator, which no replay knows.
    if (2 * bytes > this.#limit)
      throw new InputError(
        'TOO_LARGE',
        `a prompt of ${order.prompt.length} tokens and an answer of up to ${order.maxTokens} need ${Math.ceil(bytes / MIB)} MiB of cache, and one request may have half of ${limit}; lower max_tokens, or ask the operator to raise --cache-memory-mib`,
      );
    const used = [...this.#places.values()].reduce((sum, place) => sum + place.bytes, 0);
    // With half of what is free left over, a few large requests cannot shut out the small ones.
    if (used + 2 * bytes <= this.#limit) return bytes;
    throw new ServiceError(
      'OVERLOADED',
      `other requests hold too much of the ${limit} of cache; try again, or lower max_tokens`,
    );
  }

  #took(id: number, untaken: Int32Array, bytes: number): void {
    const before = Atomics.sub(untaken, 0, bytes);
    if (before >= UNTAKEN_BYTES && this.#places.has(id)) this.#turns.send({ wake: true });
  }

  #leave(id: number): void {
    const place = this.#places.get(id);
    if (!place?.bytes) return;
    place.bytes = 0;
    this.#turns.send({ id, stop: true });
  }

  #free(id: number, { memory, timer }: Place): void {
    this.#places.delete(id);
    clearTimeout(timer);
    memory.free();
  }
}
