// A character device named /dev/nsm, served from user space through CUSE. It treats the ioctl as
// uapi/linux/nsm.h and drivers/misc/nsm.c do, and has the simulator sign the documents.
import { createHash } from 'node:crypto';
import { openSync, readSync, writeFileSync, writeSync } from 'node:fs';
import { constants } from 'node:os';
import { decode, encode } from 'cborg';
import { readModel } from '../../../../dist/enclave/model/files.js';
import { measureProcess } from '../../../../dist/simulator/measure.js';
import { simulatedNsm } from '../../../../dist/simulator/nitro.js';
import { createRoot } from '../../../../dist/simulator/root.js';
import { trustIn } from '../../../../dist/simulator/simulator.js';
import { serializeTrust } from '../../../../dist/verifier/trust.js';

// uapi/linux/nsm.h, worked out from its parts so that the driver's number is checked.
const NSM_MAGIC = 0x0a;
const NSM_REQUEST_MAX_SIZE = 0x1000;
const NSM_RESPONSE_MAX_SIZE = 0x3000;
const SIZEOF_NSM_RAW = 2 * (8 + 8);
const _IOWR = (type, number, size) => ((3 << 30) | (size << 16) | (type << 8) | number) >>> 0;
const NSM_IOCTL_RAW = _IOWR(NSM_MAGIC, 0x0, SIZEOF_NSM_RAW);
/** The lower of the two limits that AWS states. */
const MAX_FIELD_BYTES = 512;
/** The first 16 registers are locked at boot. */
const [BOOT_PCRS, MAX_PCRS] = [16, 32];

// uapi/linux/fuse.h
const [FUSE_OPEN, FUSE_RELEASE, FUSE_INTERRUPT, FUSE_IOCTL, CUSE_INIT] = [14, 18, 36, 39, 4096];
const CUSE_UNRESTRICTED_IOCTL = 1;
const FUSE_IOCTL_RETRY = 4;

const { EINVAL, EMSGSIZE, ENOSYS } = constants.errno;
const u32 = (...values) => Buffer.from(Uint32Array.from(values).buffer);
const u64 = (...values) => Buffer.from(BigUint64Array.from(values, BigInt).buffer);

const [modelPath, trustPath] = process.argv.slice(2);
const hardware = { root: createRoot(Date.now()), pcrs: measureProcess(), clock: Date.now };
writeFileSync(trustPath, serializeTrust(trustIn(hardware, (await readModel(modelPath)).hash)));

/** Each opening of the device stands for another enclave, with registers of its own. */
const enclaves = [];

function newEnclave() {
  const [open, locked] = [new Map(), new Map(hardware.pcrs)];
  let nsm = simulatedNsm(hardware);
  const read = (index) => open.get(index) ?? new Uint8Array(48);
  function faultOf(index) {
    if (!Number.isInteger(index)) return { Error: 'InvalidArgument' };
    if (index < 0 || index >= MAX_PCRS) return { Error: 'InvalidIndex' };
    return index < BOOT_PCRS || locked.has(index) ? { Error: 'ReadOnlyIndex' } : undefined;
  }
  // By the names and fields of `Request` in aws-nitro-enclaves-nsm-api, as serde writes them.
  return {
    async 'Attestation nonce,public_key,user_data'(request) {
      const fields = Object.values(request).filter((field) => field !== null);
      if (!fields.every((field) => field instanceof Uint8Array))
        return { Error: 'InvalidArgument' };
      if (fields.some((field) => field.length > MAX_FIELD_BYTES)) return { Error: 'InputTooLarge' };
      return { Attestation: { document: await nsm.attest(request) } };
    },
    'ExtendPCR data,index'({ index, data }) {
      if (!(data instanceof Uint8Array)) return { Error: 'InvalidArgument' };
      if (faultOf(index)) return faultOf(index);
      open.set(index, createHash('sha384').update(read(index)).update(data).digest());
      return { ExtendPCR: { data: read(index) } };
    },
    'LockPCR index'({ index }) {
      if (faultOf(index)) return faultOf(index);
      // Only a locked register appears in a document.
      nsm = simulatedNsm({ ...hardware, pcrs: locked.set(index, read(index)) });
      return 'LockPCR';
    },
  };
}

function answer(enclave, message) {
  const [[name, request]] = Object.entries(decode(message));
  return (
    enclave[`${name} ${Object.keys(request).sort()}`]?.(request) ?? { Error: 'InvalidOperation' }
  );
}

/** CUSE's copy_from_user and copy_to_user: the kernel repeats the call with that memory. */
function retry(reads, writes) {
  return [u32(0, FUSE_IOCTL_RETRY, reads.length, writes.length), u64(...[reads, writes].flat(2))];
}

async function ioctl(call) {
  const [command, argument, input] = [
    call.readUInt32LE(12),
    call.readBigUInt64LE(16),
    call.subarray(32),
  ];
  if (command !== NSM_IOCTL_RAW) return EINVAL;
  const raw = [argument, SIZEOF_NSM_RAW];
  if (input.length === 0) return retry([raw], []);

  const [request, response] = [0, 16].map((at) =>
    [at, at + 8].map((n) => input.readBigUInt64LE(n)),
  );
  if (request[1] > NSM_REQUEST_MAX_SIZE) return EMSGSIZE;
  // The kernel would cut a long answer short without a word.
  if (response[1] < NSM_RESPONSE_MAX_SIZE) return EINVAL;
  if (call.readUInt32LE(28) === 0) return retry([raw, request], [raw, response]);

  const enclave = enclaves[Number(call.readBigUInt64LE(0))];
  const reply = encode(await answer(enclave, input.subarray(SIZEOF_NSM_RAW)));
  return [u32(0, 0, 0, 0), u64(...request, response[0], reply.length), reply];
}

/** Gives the parts of the reply, or an errno. */
function serve(opcode, call) {
  if (opcode === CUSE_INIT) {
    const sizes = [1 << 16, 1 << 16];
    const init = u32(7, 31, 0, CUSE_UNRESTRICTED_IOCTL, ...sizes, ...Array(12).fill(0));
    return [init, Buffer.from('DEVNAME=nsm\0')];
  }
  if (opcode === FUSE_OPEN) return [u64(enclaves.push(newEnclave()) - 1, 0)];
  if (opcode === FUSE_RELEASE) return [];
  return opcode === FUSE_IOCTL ? ioctl(call) : ENOSYS;
}

const cuse = openSync('/dev/cuse', 'r+');
const buffer = Buffer.alloc(1 << 18);
for (;;) {
  const message = buffer.subarray(0, readSync(cuse, buffer));
  const opcode = message.readUInt32LE(4);
  if (opcode === FUSE_INTERRUPT) continue;
  const result = await serve(opcode, message.subarray(40));
  const [errno, body] = Array.isArray(result) ? [0, Buffer.concat(result)] : [result, u32()];
  writeSync(cuse, Buffer.concat([u32(16 + body.length, -errno), message.subarray(8, 16), body]));
}
