// What the relay says about its models, in the Open Inference Protocol and in OpenAI's API.
import { createRequire } from 'node:module';
import { EMPTY, toHex } from '../../protocol/bytes.js';
import { InputError } from '../../protocol/errors.js';
import { HEADERS, metadataPath, modelCard, modelRoute } from '../../protocol/http.js';
import { hexHeader, pathSegment } from '../http/inputs.js';
import { type Call, json, type Reply, type Route } from '../http/router.js';
import type { Fleet, Wanted } from '../upstream/fleet.js';

const MAX_PATH_LENGTH = 1024;
const MAX_METADATA_REQUEST_BYTES = 1024;

const { version }: { version: string } = createRequire(import.meta.url)('#package');

export function modelRoutes(fleet: Fleet): Route[] {
  const served = (call: Call): string =>
    fleet.serving({ ...wantedBy(call), enclave: undefined })[0].enclave.identity.model_id;

  /** Only the enclave has the model. A client that encrypts gets an answer that the relay cannot forge. */
  async function metadata(call: Call): Promise<Reply> {
    const encapsulatedKey = hexHeader(call.request, HEADERS.encapsulatedKey, { min: 32, max: 32 });
    const request = {
      path: enclavePath(call, metadataPath),
      body: encapsulatedKey ? await call.body(MAX_METADATA_REQUEST_BYTES) : EMPTY,
      encapsulatedKey,
    };
    const { status, body, responseNonce } = await fleet.send(wantedBy(call), (session) =>
      session.describe(request),
    );
    const headers = responseNonce && { [HEADERS.responseNonce]: toHex(responseNonce) };
    return { status, type: 'application/json', body, headers, chunked: headers !== undefined };
  }

  const list = (): Reply => {
    const names = new Set(fleet.serving().map(({ enclave }) => enclave.identity.model_id));
    return json({ object: 'list', data: [...names].map(modelCard) });
  };
  const server = json({ name: 'airlock', version, extensions: ['binary_tensor_data'] });

  return [
    { method: 'GET', path: /^\/v2\/?$/, handle: () => server },
    { method: 'GET', path: modelRoute(''), handle: metadata },
    { method: 'POST', path: modelRoute('/metadata'), access: 'anyone', handle: metadata },
    {
      method: 'GET',
      path: modelRoute('/ready'),
      async handle(call) {
        const [{ enclave }] = await fleet.ready({ ...wantedBy(call), enclave: undefined });
        return json({ name: enclave.identity.model_id, ready: true });
      },
    },
    { method: 'GET', path: /^\/v1\/models$/, handle: list },
    {
      method: 'GET',
      path: /^\/v1\/models\/([^/]+)$/,
      handle: (call) => json(modelCard(served(call))),
    },
  ];
}

/** The model comes from the path or else from the query, and the enclave from its header. */
export function wantedBy({ request, query, inHand, captures: [model, version] }: Call): Wanted {
  const enclave = hexHeader(request, HEADERS.enclave, { min: 32, max: 32 });
  return {
    model: model === undefined ? (query.get('model') ?? undefined) : pathSegment(model),
    version: version === undefined ? (query.get('version') ?? undefined) : pathSegment(version),
    enclave: enclave && toHex(enclave),
    inHand,
  };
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
