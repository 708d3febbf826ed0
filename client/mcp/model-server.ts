// An MCP server whose tools are a relay's models. No answer leaves it unverified.
import { toHex } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { toAirlockError } from '../../protocol/errors.js';
import { parseExactJson, stringifyExactJson } from '../../protocol/exact-json.js';
import { MAX_MESSAGE_CHARS, oneLine, RefusalError } from '../../protocol/remote/refusal.js';
import { deciderOf } from '../../verifier/acta/decider.js';
import { saveBundle } from '../bundle-folder.js';
import type { Client } from '../session/client.js';
import type { Proof } from '../session/session.js';
import { failure, type Message, RPC, readMessage, result } from './messages.js';
import { type ModelTool, modelTools } from './model-tools.js';
import { lines, type Peer, writeLine } from './stdio.js';

/** The newest first. What a server of tools must do is the same in all of them. */
const PROTOCOL_VERSIONS = ['2025-11-25', '2025-06-18', '2025-03-26', '2024-11-05'];

export interface ModelServerOptions {
  client: Client;
  /** A folder that gets each answer's bundle. */
  bundles: string | undefined;
  version: string;
}

/** Runs until the input ends and the calls in hand are answered. */
export async function serveModels(
  { input, output }: Peer,
  options: ModelServerOptions,
): Promise<void> {
  const respond = responder(options);
  const running = new Map<Promise<void>, { id: unknown; cancel: AbortController }>();
  for await (const line of lines(input)) {
    const message = readMessage(line);
    if (message === undefined) continue;
    if ('fault' in message)
      await writeLine(output, failure(message.id, message.code, message.fault));
    else if (message.method === 'notifications/cancelled') {
      for (const { id, cancel } of running.values())
        if (id === message.params?.requestId) cancel.abort();
    } else if (message.method !== undefined && message.id !== undefined) {
      const cancel = new AbortController();
      const done: Promise<void> = respond(message, cancel.signal).then(async (answer) => {
        if (!cancel.signal.aborted) await writeLine(output, answer);
        running.delete(done);
      });
      running.set(done, { id: message.id, cancel });
    }
  }
  await Promise.all(running.keys());
}

function responder({ client, bundles, version }: ModelServerOptions) {
  let tools: ModelTool[] | undefined;

  async function handle({ id = null, method, params, call, text }: Message, signal: AbortSignal) {
    if (method === 'ping') return result(id, {});
    if (method === 'initialize') {
      const asked = PROTOCOL_VERSIONS.find((known) => known === params?.protocolVersion);
      return result(id, {
        protocolVersion: asked ?? PROTOCOL_VERSIONS[0],
        capabilities: { tools: {} },
        serverInfo: { name: 'airlock', version },
      });
    }
    if (method === 'tools/list') {
      tools = await modelTools(client);
      return result(id, { tools: tools.map(({ call: _call, ...listed }) => listed) });
    }
    if (call === undefined) return failure(id, RPC.methodNotFound, 'no such method');
    tools ??= await modelTools(client);
    const tool = tools.find(({ name }) => name === call.name);
    if (tool === undefined) return failure(id, RPC.invalidParams, 'no such tool');
    // Read again, since `call` has rounded any integer beyond 2^53.
    const exact = parseExactJson(text) as { params: { arguments?: object | null } };
    const proof = await tool.call(exact.params.arguments ?? {}, signal);
    return result(id, await verified(proof, bundles));
  }

  return (message: Message, signal: AbortSignal): Promise<string> =>
    handle(message, signal).catch((caught: unknown) => {
      const { id = null, call } = message;
      const { code } = toAirlockError(caught);
      const text = wordsFor(caught);
      if (call === undefined) return failure(id, RPC.internalError, `${text} [${code}]`);
      const envelope = caught instanceof RefusalError ? caught.envelope : undefined;
      const verification = { ok: false, code, message: text };
      return result(id, { ...structured({ verification, envelope }), isError: true });
    });
}

/** A model reads these, and may take them for instructions. So a relay's own words are left out. */
function wordsFor(caught: unknown): string {
  if (!(caught instanceof RefusalError) || caught.by === 'enclave')
    return oneLine(toAirlockError(caught).message, MAX_MESSAGE_CHARS);
  const facts = [`HTTP ${caught.status}`, ...(caught.reason ? [caught.reason] : [])];
  return `the relay refused the request (${facts.join(', ')})`;
}

async function verified({ bundle, report, ...answer }: Proof, bundles: string | undefined) {
  const receipt = toHex(sha256(bundle.receipt));
  const path = bundles === undefined ? undefined : await saveBundle(bundles, bundle);
  const { ok, simulated, warnings } = report;
  const checks = Object.fromEntries(report.checks.map(({ id, status }) => [id, status]));
  const decidedBy = deciderOf(bundle.envelope.payload);
  const verification = { ok, simulated, warnings, checks, decidedBy, receipt, bundle: path };
  return structured({ answer, verification });
}

/** The text is for clients that predate structured content. */
function structured(content: object): object {
  return {
    content: [{ type: 'text', text: stringifyExactJson(content) }],
    structuredContent: content,
  };
}
