// The stdio gateway of the draft's section 1.1. Only tools/call is judged; the rest passes through.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ActaEnvelope } from '../../protocol/acta/envelope.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { type EventSink, errorFields } from '../../protocol/events.js';
import {
  failure,
  type Message,
  RPC,
  readMessage,
  result,
  type ToolCall,
  toolError,
} from './messages.js';
import { lines, type Peer, writeLine } from './stdio.js';

/** Clients give a server two seconds for each step of their own shutdown. */
const GRACE_MS = 1500;
const ENVELOPE_KEY = 'airlock/envelope';

/** The policy is the relay's engine, which the `mcp` command puts behind this. */
export interface Judge {
  /** Gives a refusal, or undefined if the call may go ahead. Throws if it could not be recorded. */
  judge(call: ToolCall): Promise<{ message: string; envelope: ActaEnvelope } | undefined>;
  reload(): Promise<void>;
  end(): Promise<void>;
}

export interface GatewayOptions {
  command: readonly [string, ...string[]];
  client: Peer;
  judge: Judge;
  /** Resolves when the gateway is told to stop. */
  stopped: Promise<void>;
  events: EventSink;
}

/** Runs until either side ends. Gives the server's exit code. */
export async function runGateway(options: GatewayOptions): Promise<number> {
  const { client, stopped } = options;
  const [program, ...args] = options.command;
  const server = spawn(program, args, { stdio: ['pipe', 'pipe', 'inherit'] });
  await once(server, 'spawn').catch((cause: unknown) => {
    throw new InputError('USAGE', `cannot start ${program}: ${messageOf(cause)}`, { cause });
  });
  // A write to a server that has gone fails, and its exit says so.
  server.stdin.on('error', () => {});
  const exited = new Promise<number>((resolve) =>
    server.once('exit', (code) => resolve(code ?? 1)),
  );
  const answers = (async () => {
    for await (const line of lines(server.stdout)) await writeLine(client.output, line);
  })();
  const requests = passRequests(server.stdin, options);
  try {
    await Promise.race([requests, answers, exited, stopped]);
  } finally {
    client.input.destroy();
    await Promise.race([requests.catch(() => {}), sleep(GRACE_MS, 0, { ref: false })]);
    await stop(server, exited);
    // A process that the server started may still hold the pipe.
    await Promise.race([answers.catch(() => {}), sleep(GRACE_MS, 0, { ref: false })]);
    server.stdout.destroy();
  }
  return server.killed ? 0 : exited;
}

/** One at a time, so that a cancellation never overtakes its call. */
async function passRequests(server: Writable, options: GatewayOptions): Promise<void> {
  const { input, output } = options.client;
  for await (const line of lines(input)) {
    const message = readMessage(line);
    if (message === undefined) continue;
    if ('fault' in message) {
      await writeLine(output, failure(message.id, message.code, message.fault));
      continue;
    }
    const refusal = await refusalOf(message, options);
    if (refusal === undefined) await writeLine(server, message.text);
    else if (message.id !== undefined) await writeLine(output, refusal);
  }
}

async function refusalOf(
  { id = null, call, params }: Message,
  { judge, events }: GatewayOptions,
): Promise<string | undefined> {
  try {
    const refusal = call && (await judge.judge(call));
    if (refusal === undefined) return undefined;
    const text = `Refused: ${refusal.message}`;
    const meta = { [ENVELOPE_KEY]: refusal.envelope };
    // A call that asks for a task cannot be answered with a tool's result.
    return params?.task === undefined
      ? result(id, { ...toolError(text), _meta: meta })
      : failure(id, RPC.invalidRequest, text, meta);
  } catch (error) {
    events('decision_unrecorded', errorFields(error));
    return failure(id, RPC.internalError, 'Refused: the gateway could not record its decision');
  }
}

/** MCP's order: close the server's input, then SIGTERM, then SIGKILL. */
async function stop(server: ChildProcess, exited: Promise<number>): Promise<void> {
  server.stdin?.end();
  const timers = (['SIGTERM', 'SIGKILL'] as const).map((signal, step) =>
    setTimeout(() => server.kill(signal), GRACE_MS * (step + 1)),
  );
  await exited;
  for (const timer of timers) clearTimeout(timer);
}
