// The Nitro Secure Module: CBOR messages through the one ioctl of Linux's uapi/linux/nsm.h.
import { openSync } from 'node:fs';
import * as v from 'valibot';
import { addressOf, ioctl } from '../../link/libc.js';
import { toHex } from '../../protocol/bytes.js';
import { decodeCbor, encodeCbor } from '../../protocol/cbor.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { messageOf, ServiceError } from '../../protocol/errors.js';
import { parseNitroDocument } from '../../protocol/nitro/document.js';
import { AWS_NITRO_ROOT } from '../../protocol/nitro/root.js';
import { bytes, cborObject, type Schema } from '../../protocol/schema.js';
import type { NsmDevice } from './nitro.js';

/** `_IOWR(NSM_MAGIC, 0, struct nsm_raw)` */
const NSM_IOCTL_RAW = 0xc020_0a00;
const NSM_RAW_SIZE = 32;
const NSM_RESPONSE_MAX_SIZE = 0x3000;

const failure = cborObject(v.object({ Error: v.string() }));
const ANSWERS = {
  Attestation: cborObject(v.object({ Attestation: cborObject(v.object({ document: bytes(1) })) })),
  ExtendPCR: cborObject(v.object({ ExtendPCR: cborObject(v.object({ data: bytes(48, 48) })) })),
  LockPCR: v.literal('LockPCR'),
};

type Ask = <T>(request: object, answer: Schema<T>, wanted: string) => Promise<T>;

/** An emulator can offer /dev/nsm too. Receipts that rest on one must say `evaluation`. */
export async function openNsm(path: string = '/dev/nsm'): Promise<NsmDevice> {
  const ask = askerAt(path);
  const attest: NsmDevice['attest'] = async (request) =>
    (await ask({ Attestation: request }, ANSWERS.Attestation, 'attestation')).Attestation.document;
  const probe = await attest({ public_key: null, user_data: null, nonce: null });
  return {
    simulated: !namesAwsRoot(probe),
    attest,
    async extendAndLock(index, data) {
      await ask({ ExtendPCR: { index, data } }, ANSWERS.ExtendPCR, `extension of PCR${index}`);
      await ask({ LockPCR: { index } }, ANSWERS.LockPCR, `lock on PCR${index}`);
    },
  };
}

/** Only chooses a label. It is the verifier that checks the chain. */
export function namesAwsRoot(document: Uint8Array): boolean {
  const [root] = parseNitroDocument(document).payload.cabundle;
  return root !== undefined && toHex(sha256(root)) === AWS_NITRO_ROOT;
}

function askerAt(path: string): Ask {
  const fd = openDevice(path);
  let previous: Promise<unknown> = Promise.resolve();
  return async (request, answer, wanted) => {
    // The kernel serves one request at a time. More would only wait on the pool's few threads.
    const response = previous.then(() => exchange(fd, encodeCbor(request)));
    previous = response.catch(() => {});
    try {
      return readAnswer(await response, answer);
    } catch (cause) {
      const message = `${path} gave no ${wanted}: ${messageOf(cause)}`;
      throw new ServiceError('EVIDENCE_UNAVAILABLE', message, { cause });
    }
  };
}

function openDevice(path: string): number {
  try {
    return openSync(path, 'r+');
  } catch (cause) {
    const message = `cannot open ${path}, which only a Nitro enclave has: ${messageOf(cause)}`;
    throw new ServiceError('EVIDENCE_UNAVAILABLE', message, { cause });
  }
}

async function exchange(fd: number, message: Uint8Array): Promise<Uint8Array> {
  // One allocation, so that the buffers live as long as the struct that points at them.
  const memory = new ArrayBuffer(NSM_RAW_SIZE + NSM_RESPONSE_MAX_SIZE + message.length);
  const raw = new BigUint64Array(memory, 0, 4);
  const response = new Uint8Array(memory, NSM_RAW_SIZE, NSM_RESPONSE_MAX_SIZE);
  const request = new Uint8Array(memory, NSM_RAW_SIZE + NSM_RESPONSE_MAX_SIZE);
  request.set(message);
  raw.set([request, response].flatMap((buffer) => [addressOf(buffer), BigInt(buffer.length)]));
  await ioctl(fd, NSM_IOCTL_RAW, raw);
  // The kernel has replaced the response's capacity with its length.
  return response.subarray(0, Number(raw[3]));
}

function readAnswer<T>(response: Uint8Array, schema: Schema<T>): T {
  const answer = decodeCbor(response, { allowIndefinite: true });
  const failed = v.safeParse(failure, answer);
  if (failed.success) throw new Error(failed.output.Error);
  const read = v.safeParse(schema, answer);
  if (read.success) return read.output;
  throw new Error('the answer is neither what was asked for nor an error');
}
