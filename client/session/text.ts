// One text for whichever kind of text model the relay serves.

import { RefusalError } from '../../protocol/remote/refusal.js';
import { textRequest } from './bodies.js';
import { generatedOutputs } from './chat.js';
import type { Client, VerifiedAnswer } from './client.js';
import { embeddingOutputs } from './tasks.js';

export async function classifyOrEmbed(client: Client, text: string): Promise<VerifiedAnswer> {
  try {
    return await client.infer(textRequest([text]));
  } catch (error) {
    if (!(error instanceof RefusalError && error.by === 'enclave')) throw error;
    const { inputs, task } = await client.metadata();
    if (task === 'generation') {
      const { bundle, report, ...answer } = await client.chat({
        messages: [{ role: 'user', content: text }],
      });
      return { outputs: generatedOutputs(answer), bundle, report };
    }
    if (!inputs.some(({ name }) => name === 'input_ids')) throw error;
    const { embeddings, bundle, report } = await client.embed(text);
    return { outputs: embeddingOutputs(embeddings), bundle, report };
  }
}
