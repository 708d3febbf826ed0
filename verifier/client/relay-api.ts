// HTTP to a relay that is not trusted: bounded in time and size, and never redirected.
import { concat } from '../../protocol/bytes.js';
import { InputError, messageOf, ServiceError } from '../../protocol/errors.js';
import { MAX_RESPONSE_BYTES } from '../../protocol/http.js';
import { isJsonObject, parseJson } from '../../protocol/json.js';

const TIMEOUT_MS = 90_000;
const MAX_BODY_BYTES = MAX_RESPONSE_BYTES + (1 << 20);

export interface RelayReply {
  status: number;
  headers: Headers;
  body: Uint8Array;
}

export interface RelayApi {
  post(path: string, headers: Record<string, string>, body: Uint8Array): Promise<RelayReply>;
  /** Throws unless the status is 200. */
  get(path: string): Promise<Uint8Array>;
}

export function relayApi(url: string | URL, send: typeof fetch): RelayApi {
  const base = baseUrl(String(url));
  async function call(path: string, init: RequestInit): Promise<RelayReply> {
    try {
      const response = await send(base + path, {
        ...init,
        redirect: 'error',
        signal: AbortSignal.timeout(TIMEOUT_MS),
      });
      return { status: response.status, headers: response.headers, body: await readBody(response) };
    } catch (cause) {
      // fetch says only "fetch failed", and keeps the reason in its own cause.
      const reason =
        messageOf((cause instanceof Error && cause.cause) || cause) || messageOf(cause);
      throw new ServiceError('RELAY_UNREACHABLE', `no answer from ${base}: ${reason}`, { cause });
    }
  }
  return {
    post: (path, headers, body) => call(path, { method: 'POST', headers, body }),
    async get(path) {
      const reply = await call(path, {});
      if (reply.status !== 200) throw refused('the relay', reply);
      return reply.body;
    },
  };
}

/** `who` is the enclave only if the body was decrypted; anything else is the relay's word. */
export function refused(
  who: string,
  { status, body }: Pick<RelayReply, 'status' | 'body'>,
): ServiceError {
  let reason = '';
  try {
    const json = parseJson(body);
    if (isJsonObject(json) && typeof json.error === 'string')
      reason = `: ${json.error.slice(0, 1024)}`;
  } catch {
    // A proxy's error page explains nothing that the status does not.
  }
  return new ServiceError(
    'REQUEST_REFUSED',
    `${who} refused the request (HTTP ${status})${reason}`,
  );
}

function baseUrl(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    throw new InputError('USAGE', `"${text}" is not a relay's URL, such as http://127.0.0.1:8080`);
  }
  return url.origin + url.pathname.replace(/\/+$/, '');
}

async function readBody(response: Response): Promise<Uint8Array> {
  const reader = response.body?.getReader();
  let body: Uint8Array = new Uint8Array(1024);
  let length = 0;
  for (let next = await reader?.read(); next && !next.done; next = await reader?.read()) {
    const chunk: Uint8Array = next.value;
    if (length + chunk.length > MAX_BODY_BYTES) {
      await reader?.cancel();
      throw new Error(`the response is over ${MAX_BODY_BYTES} bytes`);
    }
    if (length + chunk.length > body.length)
      body = concat(body, new Uint8Array(body.length + chunk.length));
    body.set(chunk, length);
    length += chunk.length;
  }
  return body.slice(0, length);
}
