// Keeps verified collateral for each family of platforms, and carries it through outages of the PCS.
import { join } from 'node:path';
import type { Attestation } from '../../protocol/attestation.js';
import { concat, fromUtf8, toHex } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { messageOf, ServiceError } from '../../protocol/errors.js';
import { type EventSink, errorFields } from '../../protocol/events.js';
import { serializeCollateral } from '../../protocol/tdx/collateral.js';
import { parseQuote, QUOTE_LIFETIME_MS } from '../../protocol/tdx/quote.js';
import type { Clock } from '../../protocol/time.js';
import { verifyChain } from '../../verifier/evidence/chain.js';
import { platformTrust } from '../../verifier/evidence/policy.js';
import { verifyCollateral } from '../../verifier/evidence/tdx/collateral.js';
import { type Pck, readPck } from '../../verifier/evidence/tdx/pck.js';
import type { Trust } from '../../verifier/trust.js';
import { readIfPresent, replaceFile } from '../files.js';
import type { Caller } from './download.js';
import { fetchCollateral, type Pcs } from './pcs.js';

/** Shorter than the hour between two renewals, so that each renewal asks again. */
const REFRESH_MS = 30 * 60_000;

export interface CollateralOptions {
  trust: Trust;
  /** Without it the relay admits no TDX enclave. */
  pcs?: Pcs | undefined;
  /** Where collateral is kept across restarts. */
  collateralFolder?: string | undefined;
  clock: Clock;
  events: EventSink;
}

/** Adds collateral to a TDX attestation, and passes any other through. */
export type AddCollateral = (attestation: Attestation) => Promise<Attestation>;

interface Held {
  bytes: Uint8Array;
  expiresAt: number;
}

export function collateralSource(options: CollateralOptions): AddCollateral {
  const { trust, pcs, clock } = options;
  const families = new Map<string, () => Promise<Uint8Array>>();
  return async (attestation) => {
    if (attestation.platform !== 'tdx') return attestation;
    const { roots } = platformTrust(trust, 'tdx');
    if (pcs === undefined) {
      throw new ServiceError('COLLATERAL_UNAVAILABLE', 'a TDX enclave needs a relay with --pcs');
    }
    // Only a platform that the root vouches for gets a request or a place in the cache.
    const pck = readPck(parseQuote(attestation.evidence));
    await verifyChain([pck.root, pck.ca, pck.leaf], roots, clock());
    const name = `${toHex(pck.fmspc)}-${toHex(sha256(concat(pck.root.der, pck.ca.der))).slice(0, 32)}`;
    const current = families.get(name) ?? family(name, pck, pcs, options);
    families.set(name, current);
    return { ...attestation, collateral: await current() };
  };
}

function family(
  name: string,
  pck: Pck,
  pcs: Pcs,
  options: CollateralOptions,
): () => Promise<Uint8Array> {
  const { collateralFolder, clock, events } = options;
  const path = collateralFolder && join(collateralFolder, `${name}.json`);
  const report = (error: unknown): void => events('collateral_failed', errorFields(error));
  const caller: Caller = { clock, events, notBefore: -Infinity };
  let held: Held | undefined;
  let askedAt = -Infinity;
  let refreshing: Promise<Held> | undefined;

  /** Collateral that revokes or downgrades the platform passes here, and replaces what was held. */
  async function hold(bytes: Uint8Array): Promise<Held> {
    const { expiresAt } = await verifyCollateral(bytes, pck, clock());
    held = { bytes, expiresAt };
    return held;
  }

  async function restore(): Promise<void> {
    const saved = path && (await readIfPresent(path));
    if (saved) await hold(saved);
  }

  async function fetchAnew(): Promise<Held> {
    const fresh = await hold(serializeCollateral(await fetchCollateral(pcs, pck, caller)));
    if (path) await replaceFile(path, fromUtf8(fresh.bytes)).catch(report);
    return fresh;
  }

  function refresh(): Promise<Held> {
    refreshing ??= fetchAnew().finally(() => {
      refreshing = undefined;
      askedAt = clock();
    });
    return refreshing;
  }

  function fallBack(cause: unknown): Held {
    if (held === undefined || held.expiresAt <= clock()) {
      const message = `the collateral service gave no usable collateral: ${messageOf(cause)}`;
      throw new ServiceError('COLLATERAL_UNAVAILABLE', message, { cause });
    }
    report(cause);
    return held;
  }

  const restored = restore().catch(report);
  return async () => {
    await restored;
    const known = held;
    // An admitted enclave's answers queue behind its renewal, which therefore never waits for the
    // PCS if that was asked lately and what is held will outlast the new quote.
    const now = clock();
    if (known && now - askedAt < QUOTE_LIFETIME_MS && known.expiresAt - now > QUOTE_LIFETIME_MS) {
      if (now - askedAt >= REFRESH_MS) refresh().catch(report);
      return known.bytes;
    }
    return (await refresh().catch(fallBack)).bytes;
  };
}
