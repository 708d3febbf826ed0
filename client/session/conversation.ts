// A conversation with a language model, for the command and the page alike.
import { InputError } from '../../protocol/errors.js';
import type { ChatOptions } from './chat.js';
import type { ChatAnswer, Client } from './client.js';

/** What is left out, the model's own settings decide. */
export interface ChatSettings {
  system?: string | undefined;
  maxTokens?: number | undefined;
  temperature?: number | undefined;
  topP?: number | undefined;
  seed?: number | undefined;
}

export interface Conversation {
  /** The attested name. */
  readonly model: string;
  /** Only a question whose answer is proved joins the history, with that answer. */
  ask(question: string, settings: ChatSettings, options: ChatOptions): Promise<ChatAnswer>;
  forget(): void;
}

/** Appraises the enclave, so that nobody types for one that will be rejected. */
export async function startConversation(client: Client): Promise<Conversation> {
  const { name: model, task } = await client.metadata();
  if (task !== 'generation') {
    const other = task === undefined ? '' : `: its task is ${task}`;
    throw new InputError('BAD_REQUEST', `"${model}" is not a language model${other}`);
  }
  let history: object[] = [];
  return {
    model,
    async ask(question, { system, maxTokens, temperature, topP, seed }, options) {
      const asked = [...history, { role: 'user', content: question }];
      const messages = system ? [{ role: 'system', content: system }, ...asked] : asked;
      const answer = await client.chat(
        { model, messages, max_tokens: maxTokens, temperature, top_p: topP, seed },
        options,
      );
      if (answer.complete || answer.text !== '')
        history = [...asked, { role: 'assistant', content: answer.text }];
      return answer;
    },
    forget() {
      history = [];
    },
  };
}

/** Why an answer ends where it does, unless the model ended it. */
export function whyUnfinished({ complete, finishReason }: ChatAnswer): string | undefined {
  if (!complete) return 'It was stopped, and the proof covers the part that was sent.';
  return finishReason === 'length' ? 'It ends at the limit on tokens.' : undefined;
}
