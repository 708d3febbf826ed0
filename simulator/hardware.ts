// Each platform's own driver, over a device made of software.
import { confidentialSpacePlatform } from '../enclave/platform/confidential-space.js';
import { nitroPlatform } from '../enclave/platform/nitro.js';
import type { Platform } from '../enclave/platform/platform.js';
import { type QuoteDevice, tdxPlatform } from '../enclave/platform/tdx.js';
import type { PlatformName } from '../protocol/attestation.js';
import { concat, toHex } from '../protocol/bytes.js';
import { sha256 } from '../protocol/crypto/index.js';
import type { Collateral } from '../protocol/tdx/collateral.js';
import type { Measurements } from '../verifier/trust.js';
import { simulatedLauncher } from './confidential-space.js';
import { extended, type NsmOptions, simulatedNsm } from './nitro.js';
import { issueCollateral } from './tdx/collateral.js';
import { issuePki } from './tdx/pki.js';
import { issueQuote } from './tdx/quote.js';

/** TDX's registers and the image digest are derived from `pcrs`. */
export interface Hardware extends NsmOptions {
  /** Defaults to Nitro. */
  platform?: PlatformName;
  /** Confidential Space: the variables that the operator set at launch. */
  env?: Record<string, string> | undefined;
}

export interface Simulated {
  platform: Platform;
  /** TDX only: issues collateral as of now. */
  collateral?: () => Collateral;
}

export function simulate(hardware: Hardware): Simulated {
  const { platform = 'nitro', root, clock } = hardware;
  if (platform === 'nitro') return { platform: nitroPlatform(simulatedNsm(hardware)) };
  if (platform === 'confidential-space') {
    return {
      platform: confidentialSpacePlatform(
        simulatedLauncher(root, imageDigest(hardware), clock, hardware.env),
      ),
    };
  }
  const pki = issuePki(root, clock());
  const registers = tdRegisters(hardware);
  const device: QuoteDevice = {
    name: 'the simulated TD',
    simulated: true,
    gapMs: 0,
    quote: async (reportData) => issueQuote(pki, { report: { ...registers, reportData } }),
    openRtmr: async (index) => async (data) => {
      registers[`rtmr${index}`] = extended(registers[`rtmr${index}`] ?? new Uint8Array(48), data);
    },
  };
  return {
    platform: tdxPlatform(device, clock),
    collateral: () => issueCollateral(pki, clock()),
  };
}

/** What a trust file pins to accept this hardware. */
export function measurementsOf(hardware: Hardware): Measurements {
  const { platform = 'nitro', pcrs } = hardware;
  if (platform === 'confidential-space') return { image_digest: imageDigest(hardware) };
  const registers =
    platform === 'tdx'
      ? Object.entries(tdRegisters(hardware))
      : [...pcrs].map(([index, value]) => [`pcr${index}`, value] as const);
  return Object.fromEntries(registers.map(([name, value]) => [name, toHex(value)]));
}

function tdRegisters({ pcrs }: Hardware): Record<string, Uint8Array> {
  const pcr = (index: number): Uint8Array => pcrs.get(index) ?? new Uint8Array(48);
  return { mrtd: pcr(0), rtmr1: pcr(1), rtmr2: pcr(2) };
}

function imageDigest({ pcrs }: Hardware): string {
  return `sha256:${toHex(sha256(concat(...pcrs.values())))}`;
}
