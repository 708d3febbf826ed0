// A process that starts a simulated enclave on a model, prints the memory that this took, and ends.
// It is a process of its own so that nothing else counts, such as a download or quantising.
import { existsSync, readFileSync } from 'node:fs';
import { startService } from '../../enclave/daemon.js';
import type { Choices } from '../../enclave/model/choices.js';
import { readModel } from '../../enclave/model/files.js';
import { randomBytes } from '../../protocol/crypto/index.js';
import { simulate } from '../../simulator/hardware.js';
import { createRoot } from '../../simulator/root.js';

export interface ProbeOrder {
  path: string;
  choices: Choices;
  workers: number;
}

/** Resident bytes: with no model, at the most, and when it is ready to serve. */
export type Probed = Record<'empty' | 'peak' | 'rest', number>;

const STATUS = '/proc/self/status';

/** On Linux `maxRSS` starts from that of the parent process. */
function peakKib(): number {
  if (!existsSync(STATUS)) return process.resourceUsage().maxRSS;
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync(STATUS, 'utf8'))?.[1]);
}

const { path, choices, workers }: ProbeOrder = JSON.parse(process.argv[2] ?? '');
const { platform } = simulate({ root: createRoot(Date.now()), pcrs: new Map(), clock: Date.now });
const empty = process.memoryUsage.rss();
await startService({
  model: { ...(await readModel(path, undefined, choices)), id: 'model' },
  listen: { kind: 'tcp', host: '127.0.0.1', port: 0 },
  platform,
  workers,
  plaintext: false,
  clock: Date.now,
  random: randomBytes,
  events() {},
});
const probed: Probed = { empty, rest: process.memoryUsage.rss(), peak: peakKib() * 1024 };
process.stdout.write(JSON.stringify(probed), () => process.exit());
