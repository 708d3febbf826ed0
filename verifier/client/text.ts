// One text for whichever kind of text model the relay serves.
import { textRequest } from './bodies.js';
import type { Client, Embeddings, VerifiedAnswer } from './client.js';
import { RefusalError } from './refusal.js';

export async function classifyOrEmbed(client: Client, text: string): Promise<VerifiedAnswer> {
  try {
    return await client.infer(textRequest([text]));
  } catch (error) {
    if (!(error instanceof RefusalError && error.by === 'enclave')) throw error;
    const { inputs } = await client.metadata();
    if (!inputs.some(({ name }) => name === 'input_ids')) throw error;
    return asTensor(await client.embed(text));
  }
}

export function asTensor({ embeddings, bundle, report }: Embeddings): VerifiedAnswer {
  const shape = [embeddings.length, embeddings[0]?.length ?? 0];
  return {
    outputs: [{ name: 'embedding', datatype: 'FP32', shape, data: embeddings.flat() }],
    bundle,
    report,
  };
}
