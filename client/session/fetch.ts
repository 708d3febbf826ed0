// The verifying API behind a `fetch`, for other SDKs.
import type { VerifyingApi } from './api.js';

export function verifyingFetch(api: VerifyingApi): typeof fetch {
  return async (input, init) => {
    const request = new Request(input, init);
    const { status, headers, body } = await api({
      method: request.method,
      url: request.url,
      headers: request.headers,
      signal: request.signal,
      body: async () => new Uint8Array(await request.arrayBuffer()),
    });
    return new Response(body as Uint8Array<ArrayBuffer> | ReadableStream, { status, headers });
  };
}
