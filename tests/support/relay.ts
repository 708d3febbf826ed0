// For tests of a running relay.
import { afterEach, vi } from 'vitest';
import { textRequest } from '../../client/session/bodies.js';
import { openDataFolder } from '../../host/data/folder.js';

export const INFER = '/v2/models/spam-classifier/infer';
export const REQUEST = JSON.stringify(textRequest(['hello']));
export const post = (url, body = REQUEST, path = INFER, headers = {}) =>
  fetch(url + path, { method: 'POST', body, headers });
export const until = (condition) => vi.waitUntil(condition, { timeout: 60_000, interval: 10 });
export const ready = (url) => until(async () => (await fetch(`${url}/v2/health/ready`)).ok);

export async function refusal(pending) {
  const response = await pending;
  return [response.status, (await response.json()).code, response.headers.get('Retry-After')];
}

export async function metric(url, name) {
  const text = await (await fetch(`${url}/metrics`)).text();
  return Number(new RegExp(`^airlock_${name} (\\S+)$`, 'm').exec(text)?.[1]);
}

/** Gives `keep(thing)`. What is kept is closed after each test, last first, and only once. */
export function useClosing() {
  const kept = [];
  afterEach(async () => {
    for (const thing of kept.splice(0).reverse()) await thing.close(0);
  });
  return async (pending) => {
    const thing = await pending;
    let closed;
    const once = { ...thing, close: (...given) => (closed ??= thing.close(...given)) };
    return kept[kept.push(once) - 1];
  };
}

/** A relay's data whose commits wait for `disk.before()` and `disk.after()`, and fail with them. */
export async function dataWithDisk(folder) {
  const data = await openDataFolder(folder);
  const disk = { before() {}, after() {}, waiting: 0 };
  async function update(decide) {
    disk.waiting += 1;
    try {
      await disk.before();
      await data.store.update(decide);
      await disk.after();
    } finally {
      disk.waiting -= 1;
    }
  }
  /** Holds commits up, until the function that it gives is called. */
  disk.stall = () => {
    let release;
    const held = new Promise((resolve) => {
      release = resolve;
    });
    disk.before = () => held;
    return release;
  };
  return { data: { ...data, store: { ...data.store, update } }, disk };
}
