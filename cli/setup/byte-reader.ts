/** Takes given lengths from a stream of chunks. Where the stream ends, it gives what there was. */
export class ByteReader {
  readonly #chunks: AsyncIterator<Uint8Array>;
  #held: Uint8Array = new Uint8Array(0);
  #position = 0;

  constructor(chunks: AsyncIterator<Uint8Array>) {
    this.#chunks = chunks;
  }

  get position(): number {
    return this.#position;
  }

  async *stream(length: number): AsyncGenerator<Uint8Array> {
    const end = this.#position + length;
    while (this.#position < end) {
      if (this.#held.length === 0) {
        const next = await this.#chunks.next();
        if (next.done) return;
        this.#held = next.value;
      }
      const piece = this.#held.subarray(0, end - this.#position);
      this.#held = this.#held.subarray(piece.length);
      this.#position += piece.length;
      yield piece;
    }
  }

  async read(length: number): Promise<Buffer> {
    const pieces: Uint8Array[] = [];
    for await (const piece of this.stream(length)) pieces.push(piece);
    return Buffer.concat(pieces);
  }
}
