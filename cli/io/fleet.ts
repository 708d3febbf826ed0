// An operator's calls about a relay's enclaves.
import * as v from 'valibot';
import { EMPTY } from '../../protocol/bytes.js';
import { messageOf, ServiceError } from '../../protocol/errors.js';
import { parseJson } from '../../protocol/json.js';
import { relayRefusal } from '../../protocol/remote/refusal.js';
import { relayApi } from '../../protocol/remote/relay-api.js';
import { conform, type Schema } from '../../protocol/schema.js';
import { readToken } from './directory.js';

const listedSchema = v.object({
  address: v.string(),
  state: v.string(),
  id: v.nullable(v.string()),
  model: v.nullable(v.string()),
  version: v.nullable(v.string()),
  inHand: v.number(),
});

const retiringSchema = v.object({
  id: v.string(),
  inHand: v.number(),
  tail: v.nullable(v.picklist(['closed', 'open'])),
});

export interface FleetApi {
  list(): Promise<v.InferOutput<typeof listedSchema>[]>;
  /** A `tail` is null until that enclave has finished. */
  retire(ids: readonly string[], last: boolean): Promise<v.InferOutput<typeof retiringSchema>[]>;
}

export async function openFleet(url: string, tokenFile: string): Promise<FleetApi> {
  const token = await readToken(tokenFile);
  const relay = relayApi(url, fetch, () => ({ Authorization: `Bearer ${token}` }));
  return {
    list: async () => enclavesIn(await relay.get('/enclaves'), listedSchema),
    async retire(ids, last) {
      const query = new URLSearchParams({ ids: ids.join(), last: String(last) });
      const reply = await relay.post(`/enclaves/retire?${query}`, {}, EMPTY);
      if (reply.status !== 200) throw relayRefusal(reply);
      return enclavesIn(reply.body, retiringSchema);
    },
  };
}

function enclavesIn<T>(body: Uint8Array, schema: Schema<T>): T[] {
  try {
    return conform(v.object({ enclaves: v.array(schema) }), parseJson(body)).enclaves;
  } catch (cause) {
    const message = `the answer is not a relay's list of enclaves: ${messageOf(cause)}`;
    throw new ServiceError('RELAY_UNREACHABLE', message, { cause });
  }
}
