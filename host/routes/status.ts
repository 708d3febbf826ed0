import type { Registry } from 'prom-client';
import { json, type Reply, type Route } from '../http/router.js';
import type { StoreReader } from '../store/store.js';
import type { Fleet } from '../upstream/fleet.js';

export function statusRoutes(fleet: Fleet, store: StoreReader, registry: Registry): Route[] {
  /** A write that fails ends its enclave's link, so a log that cannot be written shows here too. */
  async function ready(): Promise<Reply> {
    const models = (await fleet.ready()).map(({ enclave }) => enclave.identity.model_id);
    await store.size();
    return json({ ready: true, models: [...new Set(models)] });
  }

  return [
    { method: 'GET', path: /^\/v2\/health\/live$/, handle: () => json({ live: true }) },
    { method: 'GET', path: /^\/v2\/health\/ready$/, handle: ready },
    {
      method: 'GET',
      path: /^\/metrics$/,
      sameOrigin: true,
      handle: async () => ({ type: registry.contentType, body: await registry.metrics() }),
    },
  ];
}
