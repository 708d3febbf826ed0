// The image's own Nitro driver. The stand-in device is left running for the stack.
import { existsSync, openSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { openNsm } from '/rootfs/app/dist/enclave/platform/nsm-device.js';
import { ioctl } from '/rootfs/app/dist/link/libc.js';
import { parseNitroDocument } from '/rootfs/app/dist/protocol/nitro/document.js';
import { DEVICE_TRUST, MODELS, start, until } from './processes.mjs';

const messageOf = (promise) =>
  promise.then(
    () => null,
    ({ message }) => message,
  );

async function registers(device) {
  const pcr16 = async (nsm) => {
    const document = await nsm.attest({ public_key: null, user_data: null, nonce: null });
    return parseNitroDocument(document).payload.pcrs.get(16);
  };
  const extend = (index) => messageOf(device.extendAndLock(index, Buffer.from('data')));
  return {
    before: (await pcr16(device)) ?? null,
    failures: [await extend(16), await extend(16), await extend(0), await extend(32)],
    after: Buffer.from(await pcr16(device)).toString('hex'),
  };
}

export async function observe() {
  const script = fileURLToPath(new URL('stand-in-nsm.mjs', import.meta.url));
  await until(
    () => existsSync('/dev/nsm'),
    start(process.execPath, [script, MODELS.plain, DEVICE_TRUST]),
  );

  const device = await openNsm();
  const attest = (length) =>
    device.attest({ public_key: null, user_data: null, nonce: new Uint8Array(length) });
  const together = [1, 32, 512].map(attest);
  return {
    simulated: device.simulated,
    tooLargeForDevice: await messageOf(attest(513)),
    tooLargeForKernel: await messageOf(attest(4096)),
    nonceLengths: (await Promise.all([...together, attest(2)])).map(
      (document) => parseNitroDocument(document).payload.nonce.length,
    ),
    registers: await registers(device),
    otherCommand: await messageOf(ioctl(openSync('/dev/nsm'), 0xc020_0a01, new Uint8Array(32))),
  };
}
