// Callers that cost as little as they can: they write prepared bytes, and keep what comes back.
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';

export interface Reply {
  /** Status line, headers and body, as they came. */
  bytes: Buffer;
  ms: number;
}

export function httpPost(path: string, headers: Record<string, string>, body: Uint8Array): Buffer {
  const all = {
    Host: 'localhost',
    'Content-Type': 'application/json',
    'Content-Length': body.length,
    ...headers,
  };
  const lines = Object.entries(all).map(([name, value]) => `${name}: ${value}\r\n`);
  return Buffer.concat([Buffer.from(`POST ${path} HTTP/1.1\r\n${lines.join('')}\r\n`), body]);
}

export const statusOf = ({ bytes }: Reply): number => Number(bytes.toString('latin1', 9, 12));

/** Every server sends a body whole, so a chunked one has one chunk. */
export function parseReply({ bytes }: Reply): { headers: Headers; body: Uint8Array } {
  const end = bytes.indexOf('\r\n\r\n');
  const lines = bytes.toString('latin1', 0, end).split('\r\n').slice(1);
  const headers = new Headers(lines.map((line) => line.split(/: (.*)/, 2) as [string, string]));
  const rest = bytes.subarray(end + 4);
  return {
    headers,
    body: headers.has('Content-Length') ? rest : rest.subarray(rest.indexOf('\r\n') + 2, -7),
  };
}

function isWhole(bytes: Buffer): boolean {
  const end = bytes.indexOf('\r\n\r\n');
  if (end < 0) return false;
  const at = bytes.subarray(0, end).indexOf('Content-Length: ');
  if (at < 0) return bytes.toString('latin1', bytes.length - 7) === '\r\n0\r\n\r\n';
  return bytes.length >= end + 4 + Number.parseInt(bytes.toString('latin1', at + 16, at + 28), 10);
}

export interface Caller {
  /** Whether the server has said that it will close the connection. */
  readonly dismissed: boolean;
  call(request: Buffer): Promise<Reply>;
  close(): void;
}

async function openCaller(url: string): Promise<Caller> {
  const socket: Socket = connect(Number(new URL(url).port), '127.0.0.1').setNoDelay(true);
  let pending:
    | { resolve(reply: Reply): void; reject(error: Error): void; started: number }
    | undefined;
  let sofar: Buffer | undefined;
  let dismissed = false;
  socket
    .on('data', (chunk: Buffer) => {
      const bytes = sofar ? Buffer.concat([sofar, chunk]) : chunk;
      sofar = isWhole(bytes) ? undefined : bytes;
      if (sofar !== undefined || pending === undefined) return;
      const reply = { bytes, ms: performance.now() - pending.started };
      dismissed = statusOf(reply) !== 200 && bytes.includes('Connection: close');
      pending.resolve(reply);
    })
    .on('error', () => {})
    .on('close', () => pending?.reject(new Error('the server closed a connection')));
  await once(socket, 'connect');
  return {
    get dismissed() {
      return dismissed;
    },
    call: (request) =>
      new Promise((resolve, reject) => {
        if (socket.destroyed) throw new Error('the server closed a connection');
        pending = { resolve, reject, started: performance.now() };
        socket.write(request);
      }),
    close: () => socket.destroy(),
  };
}

/** Runs `turn` from `callers` connections until it has run `count` times. Gives the seconds. */
export async function drive(
  url: string,
  { callers, count }: { callers: number; count: number },
  turn: (caller: Caller, number: number) => Promise<void>,
): Promise<number> {
  const open = await Promise.all(Array.from({ length: callers }, () => openCaller(url)));
  let next = 0;
  const started = performance.now();
  await Promise.all(
    open.map(async (first, at) => {
      for (let caller = first; next < count; open[at] = caller) {
        await turn(caller, next++);
        if (caller.dismissed) caller = await openCaller(url);
      }
    }),
  ).finally(() => {
    for (const caller of open) caller.close();
  });
  return (performance.now() - started) / 1000;
}
