import { setTimeout } from 'node:timers/promises';
import { equal } from '../../protocol/bytes.js';
import { type Binding, reportDataOf } from '../../protocol/identity.js';
import { MODEL_RTMR, modelEvent } from '../../protocol/model-register.js';
import { airMeasurements, parseQuote, QUOTE_LIFETIME_MS } from '../../protocol/tdx/quote.js';
import type { Clock } from '../../protocol/time.js';
import type { Evidence, Platform } from './platform.js';
import { type Device, queued, type Wait } from './queue.js';

export interface QuoteDevice extends Device {
  quote(reportData: Uint8Array): Promise<Uint8Array>;
  /** Gives what extends this RTMR. Throws if the guest cannot. */
  openRtmr(index: number): Promise<(data: Uint8Array) => Promise<unknown>>;
}

/** A quote has no date, so the system's clock stands in for the hardware's. */
export function tdxPlatform(device: QuoteDevice, clock: Clock, wait: Wait = setTimeout): Platform {
  async function attest(binding: Binding): Promise<Evidence> {
    const reportData = reportDataOf(binding);
    const bytes = await device.quote(reportData);
    // The quote comes from a service on the host, which could answer with an old one.
    const { report } = parseQuote(bytes);
    if (!equal(report.reportData, reportData)) throw new Error('the quote is for other data');
    const issuedAt = clock();
    return {
      bytes,
      measurements: airMeasurements(report),
      issuedAt,
      expiresAt: issuedAt + QUOTE_LIFETIME_MS,
    };
  }
  return {
    name: 'tdx',
    securityMode: device.simulated ? 'evaluation' : 'production',
    attest: queued(device, attest, wait),
    async openRegister() {
      const extend = await device.openRtmr(MODEL_RTMR);
      return { record: async (modelHash) => void (await extend(modelEvent(modelHash))) };
    },
  };
}
