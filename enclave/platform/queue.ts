// One request to the hardware at a time, and the most needed first, so that no number of
// challenges can starve a renewal or keep the relay from connecting.
import { messageOf, ServiceError } from '../../protocol/errors.js';
import type { Asker, Evidence, Platform } from './platform.js';

const MAX_WAITING = 16;
const RETRY_AFTER_MS = [250, 1000];

export type Wait = (milliseconds: number) => Promise<unknown>;

export interface Device {
  /** For messages. */
  readonly name: string;
  readonly simulated: boolean;
  /** The pause between two requests that keeps within the device's quota. */
  readonly gapMs: number;
  /** A longer one between two requests for clients, where other enclaves share that quota. */
  readonly clientGapMs?: number;
}

interface Line {
  turns: (() => void)[];
  /** Those too that are being served, or will try again. */
  held: number;
  resting: boolean;
}

export function queued(device: Device, attest: Platform['attest'], wait: Wait): Platform['attest'] {
  const newLine = (): Line => ({ turns: [], held: 0, resting: false });
  // In the order that they are served.
  const lines: Record<'renewal' | Asker, Line> = {
    renewal: newLine(),
    relay: newLine(),
    client: newLine(),
  };
  let busy = false;

  function serveNext(): void {
    if (busy) return;
    const line = Object.values(lines).find(({ turns, resting }) => turns.length > 0 && !resting);
    busy = line !== undefined;
    line?.turns.shift()?.();
  }

  async function rest(line: Line): Promise<void> {
    const { gapMs, clientGapMs = 0 } = device;
    const longer = line === lines.client && clientGapMs > gapMs;
    line.resting = longer;
    if (gapMs > 0) await wait(gapMs);
    busy = false;
    serveNext();
    if (!longer) return;
    await wait(clientGapMs - gapMs);
    line.resting = false;
    serveNext();
  }

  async function inTurn(line: Line, work: () => Promise<Evidence>): Promise<Evidence> {
    await new Promise<void>((resolve) => {
      line.turns.push(resolve);
      serveNext();
    });
    return work().finally(() => void rest(line));
  }

  // Every failure is retried: the launcher reports an outage at Google as a bad request.
  async function persist(line: Line, work: () => Promise<Evidence>): Promise<Evidence> {
    for (let failures = 0; ; failures++) {
      try {
        return await inTurn(line, work);
      } catch (cause) {
        const delay = RETRY_AFTER_MS[failures];
        if (delay === undefined) {
          const message = `${device.name} gave no evidence: ${messageOf(cause)}`;
          throw new ServiceError('EVIDENCE_UNAVAILABLE', message, { cause });
        }
        await wait(delay);
      }
    }
  }

  return async (binding, asker = 'client') => {
    const line = binding.challenge === undefined ? lines.renewal : lines[asker];
    if (line !== lines.renewal && line.held >= MAX_WAITING)
      throw new ServiceError('RATE_LIMITED', 'too many requests for fresh evidence');
    line.held += 1;
    return persist(line, () => attest(binding)).finally(() => {
      line.held -= 1;
    });
  };
}
