// What a small or hollow request can cost. Each goes to a fresh stack, beside another caller.
import { strict as assert } from 'node:assert';
import { readFileSync, writeFileSync } from 'node:fs';
import { textRequest } from '../../../client/session/bodies.js';
import { inferPath } from '../../../protocol/http.js';
import { AIRLOCK, startDaemon } from '../../daemon.js';
import { type Context, type Result, seconds } from '../compare.js';

const PATH = inferPath('spam-classifier');
const BODY_BYTES = 16_000_000;

const emptyRows = ['input_ids', 'attention_mask'].map((name) => ({
  name,
  datatype: 'INT64',
  shape: [20_000, 0],
  data: [],
}));
const filled = (item: string): string =>
  `{"inputs":[{"name":"input_ids","datatype":"INT64","shape":[1,1],"data":[${item.repeat(BODY_BYTES / item.length)}0]}]}`;

const REQUESTS: Record<string, () => string> = {
  '`input_ids` of shape `[20000, 0]`': () => JSON.stringify({ inputs: emptyRows }),
  'A letter with 80,000 combining marks': () =>
    JSON.stringify(textRequest([`a${'\u0301'.repeat(40_000)}${'\u0316'.repeat(40_000)}`])),
  '16 MB of `{},`': () => filled('{},'),
  '16 MB of `0,`': () => filled('0,'),
};

export async function* run({ folder }: Context): AsyncGenerator<Result> {
  for (const [name, request] of Object.entries(REQUESTS)) {
    const dev = await startDaemon([AIRLOCK, 'dev', '--port=0', `--data=${folder}`]);
    const post = async (body: string): Promise<number> => {
      const response = await fetch(dev.url + PATH, { method: 'POST', body });
      await response.arrayBuffer();
      return response.status;
    };
    const usual = async (): Promise<void> =>
      assert.equal(await post(JSON.stringify(textRequest(['Lunch?']))), 200);
    await Promise.all([usual(), usual(), usual()]);
    const body = request();
    const enclave = Number(readFileSync(`/proc/${dev.pid}/task/${dev.pid}/children`, 'utf8'));
    const added = watchPeak(enclave);

    let done = false;
    const waits: number[] = [];
    const other = (async () => {
      do waits.push(await seconds(usual));
      while (!done);
    })();
    const time = await seconds(async () => assert((await post(body)) < 500));
    done = true;
    await other;
    yield { name: `${name}: time to its answer or error`, value: time, unit: 's' };
    yield { name: "… added to the enclave's peak memory", value: added(), unit: 'MB' };
    yield { name: "… another caller's longest wait", value: Math.max(...waits), unit: 's' };
    await dev.stop();
  }
}

/** By the kernel's own high-water mark, which misses no short peak. */
function watchPeak(pid: number): () => number {
  const megabytes = (field: string): number =>
    Number(
      new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1],
    ) / 1000;
  writeFileSync(`/proc/${pid}/clear_refs`, '5');
  const before = megabytes('VmRSS');
  return () => megabytes('VmHWM') - before;
}
