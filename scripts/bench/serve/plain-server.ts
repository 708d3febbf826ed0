// The baseline: node:http in front of the same runtime on as many threads, and nothing else.
// It takes a model's path and the number of threads.
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';

function serve(model: string, threads: number): void {
  const waiting: [body: string, response: ServerResponse][] = [];
  const idle: (() => void)[] = [];
  for (let count = 0; count < threads; count++) {
    const worker = new Worker(new URL(import.meta.url), { workerData: model });
    let current: ServerResponse | undefined;
    const next = (): void => {
      const [body, response] = waiting.shift() ?? [];
      current = response;
      if (response) worker.postMessage(body);
      else idle.push(next);
    };
    worker.on('message', (answer: string) => {
      current?.setHeader('Content-Type', 'application/json').end(answer);
      next();
    });
  }
  const server = createServer((request, response) => {
    const chunks: Buffer[] = [];
    request
      .on('data', (chunk: Buffer) => chunks.push(chunk))
      .on('end', () => {
        waiting.push([Buffer.concat(chunks).toString(), response]);
        idle.pop()?.();
      });
  }).listen(0, '127.0.0.1', () =>
    console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}`),
  );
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

if (isMainThread) {
  process.env.ORT_DISABLE_TELEMETRY = '1';
  serve(process.argv[2] ?? '', Number(process.argv[3]));
} else await work(workerData);
