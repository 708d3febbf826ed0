import { createHash, sign } from 'node:crypto';
import type { NsmDevice } from '../enclave/platform/nitro.js';
import { encodeCbor } from '../protocol/cbor.js';
import { ALGORITHM, encodeSign1, HEADER, toBeSigned } from '../protocol/cose/sign1.js';
import type { Clock } from '../protocol/time.js';
import {
  authorityExtensions,
  type Credential,
  issueCertificate,
  leafExtensions,
} from './certificates.js';

const MODULE_ID = 'SIMULATED-enclave';
const PCR_COUNT = 16;
const LEAF_LIFE_MS = 3 * 60 * 60 * 1000;

export interface NsmOptions {
  root: Credential;
  /** Registers that are left out are zero. */
  pcrs: ReadonlyMap<number, Uint8Array>;
  clock: Clock;
}

/** A Nitro Secure Module in software. Its documents have the real format, under another root. */
export function simulatedNsm({ root, pcrs, clock }: NsmOptions): NsmDevice {
  const zeros = Array.from({ length: PCR_COUNT }, (_, at) => [at, new Uint8Array(48)] as const);
  const registers = new Map<number, Uint8Array>([...zeros, ...pcrs]);
  let chain: Chain | undefined;
  return {
    simulated: true,
    async extendAndLock(index, data) {
      if (registers.has(index)) throw new Error(`PCR${index} is locked`);
      registers.set(index, extended(new Uint8Array(48), data));
    },
    async attest(request) {
      const timestamp = Math.floor(clock());
      // Like the hardware, it reuses a leaf until that expires.
      if (chain === undefined || timestamp < chain.notBefore || timestamp >= chain.notAfter)
        chain = issueChain(root, timestamp);
      const payload = {
        module_id: MODULE_ID,
        digest: 'SHA384',
        timestamp,
        pcrs: registers,
        certificate: chain.leaf.certificate,
        cabundle: [root.certificate, chain.instance.certificate],
        ...request,
      };
      return signDocument(encodeCbor(payload), chain.leaf);
    },
  };
}

export function extended(register: Uint8Array, data: Uint8Array): Uint8Array {
  return createHash('sha384').update(register).update(data).digest();
}

export function signDocument(payload: Uint8Array, { key }: Credential): Uint8Array {
  const protectedBytes = encodeCbor(new Map([[HEADER.alg, ALGORITHM.ES384]]));
  const signature = sign('sha384', toBeSigned(protectedBytes, payload), {
    key,
    dsaEncoding: 'ieee-p1363',
  });
  return encodeSign1(
    { protectedBytes, unprotected: new Map(), payload, signature },
    { tagged: false },
  );
}

interface Chain {
  instance: Credential;
  leaf: Credential;
  notBefore: number;
  notAfter: number;
}

function issueChain(root: Credential, now: number): Chain {
  const span = { notBefore: now, notAfter: now - (now % 1000) + LEAF_LIFE_MS };
  const instance = issueCertificate(
    { name: 'SIMULATED instance', ...span, extensions: authorityExtensions(0) },
    root,
  );
  const leaf = issueCertificate(
    { name: MODULE_ID, ...span, extensions: leafExtensions() },
    instance,
  );
  return { instance, leaf, ...span };
}
