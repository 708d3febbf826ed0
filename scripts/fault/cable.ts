import { connect, createServer, type Socket } from 'node:net';

export interface Cable {
  /** While false, no new connection gets through. */
  plugged: boolean;
  cut(): void;
  close(): void;
}

/** Joins the Unix socket `from` to the one at `to`. A cut drops whatever is on its way. */
export function layCable(from: string, to: string): Cable {
  const sockets = new Set<Socket>();
  const server = createServer((near) => {
    if (!cable.plugged) return void near.destroy();
    const far = connect(to);
    for (const [one, other] of [
      [near, far],
      [far, near],
    ] as const) {
      sockets.add(one);
      one.on('error', () => {}).on('close', () => sockets.delete(one) && other.destroy());
      one.pipe(other);
    }
  }).listen(from);
  const cut = (): void => {
    for (const socket of sockets) socket.destroy();
  };
  const cable: Cable = { plugged: true, cut, close: () => server.close() && cut() };
  return cable;
}
