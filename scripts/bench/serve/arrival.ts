// An enclave's resident memory as it takes a model in one of the three ways. Linux only.
import { execFile } from 'node:child_process';
import { mkdtempSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { AIRLOCK, type Daemon, startDaemon, until } from '../../daemon.js';

export interface Arrival {
  way: 'baked' | 'delivered' | 'sealed';
  model: string;
  /** Of a sealed model. */
  key?: string;
  workers: number;
}

export async function airlock(...args: string[]): Promise<string> {
  return (await promisify(execFile)(process.execPath, [AIRLOCK, ...args])).stdout;
}

/** The kernel's own high-water mark, and what is left when the model serves, in MiB. */
export async function enclaveMemory(
  parent: string,
  { way, model, key, workers }: Arrival,
): Promise<{ peak: number; rest: number }> {
  const folder = mkdtempSync(join(parent, way));
  const enclave = await startDaemon([
    ...[AIRLOCK, 'enclave', '--platform=simulated-nitro', '--listen=tcp://127.0.0.1:0'],
    ...[`--simulator-data=${folder}`, `--workers=${workers}`],
    way === 'baked' ? `--model=${model}` : '--await-model',
  ]);
  let relay: Daemon | undefined;
  try {
    if (way !== 'baked') {
      const data = join(folder, 'relay');
      relay = await startDaemon([
        ...[AIRLOCK, 'relay', `--enclave=${enclave.url}`, `--trust=${join(folder, 'trust.json')}`],
        ...[`--model=${model}`, `--data=${data}`, '--port=0'],
      ]);
      const { url, errors } = relay;
      if (key !== undefined) {
        await until('the enclave is locked', () => errors().includes('enclave_locked'));
        await airlock(
          'model',
          'unlock',
          url,
          `--trust=${join(data, 'trust.json')}`,
          `--key=${key}`,
        );
      }
      await until('the model is loaded', () => enclave.errors().includes('model_loaded'));
    }
    const status = readFileSync(`/proc/${enclave.pid}/status`, 'utf8');
    const [peak = 0, rest = 0] = ['VmHWM', 'VmRSS'].map(
      (field) => Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)?.[1]) / 1024,
    );
    return { peak, rest };
  } finally {
    await Promise.all([relay?.stop('SIGKILL'), enclave.stop('SIGKILL')]);
  }
}
