import { base64, EMPTY } from '../../protocol/bytes.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { httpStatus } from '../../protocol/http.js';
import * as kt from '../../protocol/kt/index.js';
import { DIRECTORY_TYPE, MAX_VALUE_BYTES } from '../../protocol/remote/directory.js';
import { uint64Query } from '../http/inputs.js';
import { type Call, json, type Reply, type Route } from '../http/router.js';
import type { Backend } from './backend.js';

/** Bounds the work that one monitor request can ask for. It leaves room for any other query. */
const MAX_QUERY_BYTES = 8192;

/** An error like any other, with one more field, which a client that wants no proof passes over. */
function expiryReply(error: unknown): Reply {
  if (!(error instanceof kt.ExpiryError)) throw error;
  const { message, code, proof } = error;
  const body = { error: message, code, proof: base64.encode(proof) };
  return { ...json(body), status: httpStatus(error) };
}

function route<Request>(
  name: string,
  codec: kt.Codec<Request>,
  answer: (request: Request, call: Call) => Promise<Uint8Array>,
  { access = 'anyone', limit = MAX_QUERY_BYTES }: Pick<Route, 'access'> & { limit?: number } = {},
): Route {
  function read(body: Uint8Array): Request {
    try {
      return kt.decode(codec, body, 'the request');
    } catch (cause) {
      throw new InputError('BAD_REQUEST', messageOf(cause), { cause });
    }
  }
  return {
    method: 'POST',
    path: new RegExp(`^/directory/${name}$`),
    access,
    handle: async (call) =>
      answer(read(await call.body(limit)), call).then(
        (body) => ({ type: DIRECTORY_TYPE, body }),
        expiryReply,
      ),
  };
}

function numberIn({ query }: Call, name: string): number | undefined {
  const value = uint64Query(query, name);
  return value === undefined ? undefined : Number(value);
}

function checkSize(request: kt.UpdateRequest): kt.UpdateRequest {
  if (request.value.length <= MAX_VALUE_BYTES) return request;
  throw new InputError('TOO_LARGE', `a value has at most ${MAX_VALUE_BYTES} bytes`);
}

const UPDATE_LIMIT = { limit: MAX_VALUE_BYTES + MAX_QUERY_BYTES };

function readRoutes(backend: Backend): Route[] {
  const { config } = backend;
  return [
    {
      method: 'GET',
      path: /^\/directory\/configuration$/,
      handle: () => json(kt.configurationToJson(config)),
    },
    route('search', kt.SearchRequest, async (request, call) =>
      kt.encode(kt.SearchResponse(config), await backend.search(request, numberIn(call, 'size'))),
    ),
    route('monitor', kt.MonitorRequest, async (request) =>
      kt.encode(kt.MonitorResponse(config), await backend.monitor(request)),
    ),
    route('audit', kt.AuditRequest, async ({ from }) =>
      kt.encode(kt.AuditPage, await backend.audit(from)),
    ),
  ];
}

export function directoryRoutes(backend: Backend): Route[] {
  const update = async (request: kt.UpdateRequest, call: Call) =>
    kt.encode(
      kt.UpdateResponse(backend.config),
      await backend.update(checkSize(request), numberIn(call, 'version')),
    );
  return [
    ...readRoutes(backend),
    route('update', kt.UpdateRequest, update, { ...UPDATE_LIMIT, access: 'operator' }),
    route('auditor-head', kt.AuditorTreeHead, (head) =>
      backend.submitAuditorHead(head).then(() => EMPTY),
    ),
  ];
}

/** A manager has no use for a token: the Service Operator's signature authorises each update. */
export function managerRoutes(backend: Backend, manager: kt.Manager): Route[] {
  const update = async ({ request, signature }: kt.ManagerUpdateRequest) =>
    kt.encode(
      kt.UpdateResponse(backend.config),
      await manager.update({ request: checkSize(request), signature }),
    );
  return [
    ...readRoutes(backend),
    route('signed-update', kt.ManagerUpdateRequest, update, UPDATE_LIMIT),
  ];
}
