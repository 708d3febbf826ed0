// What takes one HTTP request to a relay. It follows no redirect, and sets no limits: those are the caller's.

export interface Outbound {
  method: 'GET' | 'POST';
  url: string;
  /** Valid already, with names in lower case. */
  headers: Record<string, string>;
  body: Uint8Array | undefined;
}

export type ReplyHeaders = Pick<Headers, 'get' | 'has'>;

export interface BodyReader {
  /** Gives undefined at the end. Throws if the connection breaks. */
  read(): Promise<Uint8Array | undefined>;
  /** Drops the connection, unless the body has ended. A read that waits then settles. */
  close(): void;
}

export interface Inbound {
  status: number;
  headers: ReplyHeaders;
  body: BodyReader;
}

export interface Carrier {
  /** `abort` makes the reply fail, or its body if it has come. */
  carry(request: Outbound): { reply: Promise<Inbound>; abort(reason?: Error): void };
}

export function fetchCarrier(send: typeof fetch): Carrier {
  async function exchange(
    { method, url, headers, body }: Outbound,
    signal: AbortSignal,
  ): Promise<Inbound> {
    const response = await send(url, {
      method,
      headers: new Headers(headers),
      body: body as Uint8Array<ArrayBuffer> | undefined,
      redirect: 'error',
      signal,
    });
    return { status: response.status, headers: response.headers, body: readerOf(response.body) };
  }
  return {
    carry(request) {
      const limit = new AbortController();
      return { reply: exchange(request, limit.signal), abort: (reason) => limit.abort(reason) };
    },
  };
}

export function readerOf(body: ReadableStream<Uint8Array> | null): BodyReader {
  const reader = body?.getReader();
  return {
    read: async () => (await reader?.read())?.value,
    close: () => void reader?.cancel().catch(() => {}),
  };
}
