// A planned model at work on one thread: a plaintext request in, a plaintext response out.
import { InputError } from '../../protocol/errors.js';
import { EMBEDDINGS_PATH, RERANK_PATH, TEXT_INPUT } from '../../protocol/http.js';
import type { Plan, Task } from './plan.js';
import type { Signature } from './runtime/session.js';
import { classify } from './tasks/classify/classify.js';
import { embed } from './tasks/embed/embed.js';
import { encodeEmbeddings, parseEmbeddingsRequest } from './tasks/embed/openai.js';
import type { Order } from './tasks/generate/order.js';
import { type Job, type JobResult, timed } from './tasks/job.js';
import { encodeRanking, parseRerankRequest } from './tasks/rerank/bodies.js';
import { rerank, TEMPLATED } from './tasks/rerank/rerank.js';
import { tag } from './tasks/tag/tag.js';
import {
  encodeInferResponse,
  type InferRequest,
  type Output,
  parseInferRequest,
} from './tasks/tensors/oip.js';
import { chooseOutputs, textsOf } from './tasks/tensors/signature.js';
import { runTensors } from './tasks/tensors/tensors.js';
import type { Engine } from './text/run.js';

/** A model that takes text states that and its results, though it takes its graph's tensors too. */
export interface Metadata extends Signature {
  task: Task['kind'] | 'reranking';
}

export function metadataOf({ session: { inputs, outputs }, task }: Plan): Metadata {
  if (!('outputs' in task)) return { task: task.kind, inputs, outputs };
  return {
    task: 'reranker' in task && task.reranker ? 'reranking' : task.kind,
    inputs: [{ name: TEXT_INPUT, datatype: 'BYTES', shape: [-1] }],
    outputs: task.outputs,
  };
}

export async function runJob(engine: Engine, plan: Plan, job: Job): Promise<JobResult> {
  const { task } = plan;
  if (job.path === EMBEDDINGS_PATH) {
    const request = parseEmbeddingsRequest(job);
    if (task.kind !== 'embedding') throw wrongTask(job, 'gives no embeddings', plan);
    return timed(
      () => embed(engine, task, request),
      (vectors) => encodeEmbeddings(job, request, vectors),
    );
  }
  if (job.path === RERANK_PATH) {
    const request = parseRerankRequest(job);
    const reranker = task.kind === 'classification' ? task.reranker : undefined;
    if (task.kind === 'classification' && task.labels.length === 1 && reranker === undefined)
      throw new InputError('BAD_REQUEST', `"${job.name}" does not rerank: ${TEMPLATED}`);
    if (reranker === undefined)
      throw wrongTask(job, 'does not rerank, which takes a classifier with one label', plan);
    return timed(
      () => rerank(engine, reranker, request),
      (scored) => encodeRanking(job, request, scored),
    );
  }
  const request = parseInferRequest(job.body, job.maxNesting);
  return timed(
    () => infer(engine, plan, job, request),
    (outputs) => encodeInferResponse(job, request, outputs),
  );
}

/** All of a generation but the decoding. */
export async function orderOf(
  { splitter }: Pick<Engine, 'splitter'>,
  plan: Plan,
  job: Job,
): Promise<Order> {
  if (plan.task.kind !== 'generation') throw wrongTask(job, 'generates no text', plan);
  const { readOrder } = await import('./tasks/generate/prompt.js');
  return readOrder(splitter, plan.task, job);
}

async function infer(
  engine: Engine,
  plan: Plan,
  { body }: Job,
  request: InferRequest,
): Promise<Output[]> {
  const { task } = plan;
  const texts =
    'outputs' in task ? textsOf(request, metadataOf(plan).task === 'reranking') : undefined;
  if (texts === undefined || !('outputs' in task)) {
    const alternative = 'outputs' in task ? `, or "${TEXT_INPUT}" as BYTES` : '';
    return runTensors(engine.run, plan, request, { requestBytes: body.length, alternative });
  }
  const names = chooseOutputs(request.outputs, task.outputs);
  const results = await (task.kind === 'classification'
    ? classify(engine, task, texts)
    : tag(engine, task, texts, body.length));
  return names.flatMap((name) => results.filter((result) => result.name === name));
}

function wrongTask({ name }: Job, fault: string, plan: Plan): InputError {
  const { task } = plan;
  const reason = task.kind === 'tensors' ? task.whyNoText : `its task is ${metadataOf(plan).task}`;
  return new InputError('BAD_REQUEST', `"${name}" ${fault}: ${reason}`);
}
