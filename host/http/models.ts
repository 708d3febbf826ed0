// What the relay says about its models, in the Open Inference Protocol and in OpenAI's API.
import { createRequire } from 'node:module';
import { EMPTY, toHex } from '../../protocol/bytes.js';
import { InputError } from '../../protocol/errors.js';
import { HEADERS, metadataPath, modelCard, modelRoute } from '../../protocol/http.js';
import type { Identity } from '../../protocol/identity.js';
import type { EnclaveConnection } from '../upstream/connection.js';
import { hexHeader, pathSegment, readBody } from './inputs.js';
import { type Call, json, type Reply, type Route } from './router.js';

const MAX_PATH_LENGTH = 1024;
const MAX_METADATA_REQUEST_BYTES = 1024;

const { version }: { version: string } = createRequire(import.meta.url)('#package');

export function modelRoutes(connection: EnclaveConnection): Route[] {
  const identities = (): Identity[] => [connection.current().enclave.identity];

  function served({ captures: [model = '', wanted] }: Call): string {
    const found = identities().find(
      ({ model_id, model_version }) =>
        model_id === pathSegment(model) &&
        (wanted === undefined || model_version === pathSegment(wanted)),
    );
    if (found !== undefined) return found.model_id;
    throw new InputError('NOT_FOUND', 'no such model or version; GET /v1/models lists the models');
  }

  /** Only the enclave has the model. A client that encrypts gets an answer that the relay cannot forge. */
  async function metadata(call: Call): Promise<Reply> {
    const { request } = call;
    const encapsulatedKey = hexHeader(request, HEADERS.encapsulatedKey, { min: 32, max: 32 });
    const { status, body, responseNonce } = await connection.current().session.describe({
      path: enclavePath(call, metadataPath),
      body: encapsulatedKey ? await readBody(request, MAX_METADATA_REQUEST_BYTES) : EMPTY,
      encapsulatedKey,
    });
    const headers = responseNonce && { [HEADERS.responseNonce]: toHex(responseNonce) };
    return { status, type: 'application/json', body, headers, chunked: headers !== undefined };
  }

  const list = (): Reply => {
    const names = new Set(identities().map(({ model_id }) => model_id));
    return json({ object: 'list', data: [...names].map(modelCard) });
  };
  const server = json({ name: 'airlock', version, extensions: ['binary_tensor_data'] });

  return [
    { method: 'GET', path: /^\/v2\/?$/, handle: () => server },
    { method: 'GET', path: modelRoute(''), handle: metadata },
    { method: 'POST', path: modelRoute('/metadata'), handle: metadata },
    {
      method: 'GET',
      path: modelRoute('/ready'),
      handle: (call) => json({ name: served(call), ready: true }),
    },
    { method: 'GET', path: /^\/v1\/models$/, handle: list },
    {
      method: 'GET',
      path: /^\/v1\/models\/([^/]+)$/,
      handle: (call) => json(modelCard(served(call))),
    },
  ];
}

/** The one spelling of a call's path that the enclave knows. */
export function enclavePath(
  { captures: [model = '', wanted] }: Call,
  route: (model: string, version?: string) => string,
): string {
  const path = route(pathSegment(model), wanted === undefined ? undefined : pathSegment(wanted));
  if (path.length <= MAX_PATH_LENGTH) return path;
  throw new InputError('NOT_FOUND', 'no model has so long a name');
}
