// The directory's routes, as a client calls them. Bodies are the draft's TLS-style messages.
import * as v from 'valibot';
import { InputError, PolicyError, ServiceError, VerificationError } from '../errors.js';
import { parseJson } from '../json.js';
import * as kt from '../kt/index.js';
import { base64Bytes } from '../schema.js';
import { relayRefusal } from './refusal.js';
import type { RelayApi, RelayReply } from './relay-api.js';

export const DIRECTORY_TYPE = 'application/octet-stream';

/** The most that one version of a label may hold. */
export const MAX_VALUE_BYTES: number = 1 << 20;

export interface DirectoryApi extends kt.Transport {
  audit(from: number): Promise<kt.AuditPage>;
  submitAuditorHead(head: kt.AuditorTreeHead): Promise<void>;
}

const withProof = v.object({ proof: base64Bytes() });

/** None of these is verified here. KT_INCONSISTENT can only count against the directory. */
function refusal(reply: RelayReply): Error {
  const cause = relayRefusal(reply);
  const { reason, message } = cause;
  switch (reason) {
    case 'KT_INCONSISTENT':
      return new VerificationError(reason, message, { cause });
    case 'KT_VERSION_EXPIRED': {
      const { success, output } = v.safeParse(withProof, parseJson(reply.body));
      if (success) return new kt.ExpiryError(message, output.proof, { cause });
      return new PolicyError(reason, message, { cause });
    }
    case 'KT_UNAVAILABLE':
    case 'KT_VERSION_TAKEN':
      return new ServiceError(reason, message, { cause });
    case 'BAD_REQUEST':
    case 'UNAUTHORIZED':
    case 'FORBIDDEN':
    case 'NOT_FOUND':
    case 'TOO_LARGE':
      return new InputError(reason, message, { cause });
    default:
      return cause;
  }
}

const query = (name: string, value: number | undefined): string =>
  value === undefined ? '' : `?${name}=${value}`;

function caller(relay: RelayApi) {
  return async <T>(route: string, body: Uint8Array, response: kt.Codec<T>, token?: string) => {
    const headers = {
      'Content-Type': DIRECTORY_TYPE,
      ...(token !== undefined && { Authorization: `Bearer ${token}` }),
    };
    const reply = await relay.post(`/directory/${route}`, headers, body);
    if (reply.status !== 200) throw refusal(reply);
    return kt.decode(response, reply.body, "the directory's response");
  };
}

const Nothing: kt.Codec<undefined> = { write() {}, read: () => undefined };

/** `token` is the operator's. It is sent with updates only. */
export function directoryApi(
  relay: RelayApi,
  config: kt.Configuration,
  token?: string,
): DirectoryApi {
  const call = caller(relay);
  return {
    search: (request, atSize) =>
      call(
        `search${query('size', atSize)}`,
        kt.encode(kt.SearchRequest, request),
        kt.SearchResponse(config),
      ),
    update: (request, asVersion) =>
      call(
        `update${query('version', asVersion)}`,
        kt.encode(kt.UpdateRequest, request),
        kt.UpdateResponse(config),
        token,
      ),
    monitor: (request) =>
      call('monitor', kt.encode(kt.MonitorRequest, request), kt.MonitorResponse(config)),
    audit: (from) => call('audit', kt.encode(kt.AuditRequest, { from }), kt.AuditPage),
    submitAuditorHead: (head) => call('auditor-head', kt.encode(kt.AuditorTreeHead, head), Nothing),
  };
}

/** A Third-Party Manager, as its Service Operator calls it. */
export function managerApi(relay: RelayApi, config: kt.Configuration): kt.Manager {
  const call = caller(relay);
  return {
    ...directoryApi(relay, config),
    update: (request) =>
      call('signed-update', kt.encode(kt.ManagerUpdateRequest, request), kt.UpdateResponse(config)),
  };
}
