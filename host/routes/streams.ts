// Streamed answers: their frames, the proof after them, and the route that stops one.
import { toHex } from '../../protocol/bytes.js';
import { randomBytes } from '../../protocol/crypto/index.js';
import { InputError } from '../../protocol/errors.js';
import { HEADERS } from '../../protocol/http.js';
import { EVENT_STREAM } from '../../protocol/stream/events.js';
import { encodeTrailer, TRAILER_WANTED } from '../../protocol/stream/trailer.js';
import { type Call, json, type Reply, type Route } from '../http/router.js';
import type { Stream } from '../upstream/generation.js';
import type { Answer } from '../upstream/session.js';

type ProofOf = (answer: Answer) => Promise<Record<string, string>>;

export class Streams {
  readonly #open = new Map<string, Stream<Answer>>();

  /** Only the caller of a stream is told its name, so knowing the name is the right to stop it. */
  readonly route: Route = {
    method: 'POST',
    path: /^\/v1\/streams\/([^/]+)\/stop$/,
    access: 'anyone',
    handle: ({ captures: [name = ''] }) => {
      const stream = this.#open.get(name);
      if (stream === undefined) throw new InputError('NOT_FOUND', 'no such stream is open here');
      stream.stop();
      return json({ stopped: true });
    },
  };

  reply(stream: Stream<Answer>, { request }: Call, proofOf: ProofOf): Reply {
    const { responseNonce } = stream;
    const name = toHex(randomBytes(16));
    const forget = (): boolean => this.#open.delete(name);
    this.#open.set(name, stream);
    stream.answer.then(forget, forget);
    const encrypted = responseNonce !== undefined;
    const wanted = request.headers[HEADERS.trailer.toLowerCase()] === TRAILER_WANTED;

    async function* pieces(): AsyncGenerator<Uint8Array> {
      yield* stream.frames;
      // The last frame, with the stream's [DONE], waits until the receipt is durable.
      const answer = await stream.answer;
      yield answer.body;
      if (wanted || !encrypted) yield encodeTrailer(await proofOf(answer), encrypted);
    }

    return {
      type: EVENT_STREAM,
      body: '',
      stream: pieces(),
      chunked: true,
      headers: {
        [HEADERS.stream]: name,
        // Or nginx would gather the frames.
        'X-Accel-Buffering': 'no',
        ...(encrypted && { [HEADERS.responseNonce]: toHex(responseNonce) }),
      },
    };
  }
}
