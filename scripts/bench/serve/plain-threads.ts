// The same runtime as Airlock's on worker threads, and nothing else, for the plain server and the floor.
import { join } from 'node:path';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';

type Done = (answer: string) => void;

export function startThreads(model: string, threads: number): (body: string, done: Done) => void {
  process.env.ORT_DISABLE_TELEMETRY = '1';
  const waiting: [body: string, done: Done][] = [];
  const idle: (() => void)[] = [];
  for (let count = 0; count < threads; count++) {
    const worker = new Worker(new URL(import.meta.url), { workerData: model });
    let current: Done | undefined;
    const next = (): void => {
      const [body, done] = waiting.shift() ?? [];
      current = done;
      if (done) worker.postMessage(body);
      else idle.push(next);
    };
    worker.on('message', (answer: string) => {
      current?.(answer);
      next();
    });
  }
  return (body, done) => {
    waiting.push([body, done]);
    idle.pop()?.();
  };
}

async function work(model: string): Promise<void> {
  const { InferenceSession, Tensor } = await import('onnxruntime-node');
  const isText = !model.endsWith('.onnx');
  const session = await InferenceSession.create(isText ? join(model, 'model.onnx') : model, {
    intraOpNumThreads: 1,
  });
  const tokenizer = isText
    ? (await import('tokenizers')).Tokenizer.fromFile(join(model, 'tokenizer.json'))
    : undefined;
  const row = (numbers: number[]): InstanceType<typeof Tensor> =>
    new Tensor('int64', BigInt64Array.from(numbers, BigInt), [1, numbers.length]);

  parentPort?.on('message', async (body: string) => {
    const [{ name, shape, data }] = JSON.parse(body).inputs;
    const ids = (await tokenizer?.encode(data[0]))?.getIds();
    const results = await session.run(
      ids
        ? { input_ids: row(ids), attention_mask: row(ids.map(() => 1)) }
        : { [name]: new Tensor('int32', Int32Array.from(data), shape) },
    );
    const outputs = Object.entries(results).map(([name, { dims, data }]) => ({
      name,
      shape: dims,
      data: Array.from(data as Float32Array),
    }));
    parentPort?.postMessage(JSON.stringify({ outputs }));
  });
  parentPort?.postMessage('');
}

if (!isMainThread) await work(workerData);
