import { createHash } from 'node:crypto';
import { basename, dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { tdxPlatform } from '../../../enclave/platform/tdx.js';
import { openTsm } from '../../../enclave/platform/tsm-device.js';
import { concat, utf8 } from '../../../protocol/bytes.js';
import { sha256 } from '../../../protocol/crypto/index.js';
import { parseQuote } from '../../../protocol/tdx/quote.js';
import { createRoot } from '../../../simulator/root.js';
import { issuePki } from '../../../simulator/tdx/pki.js';
import { issueQuote } from '../../../simulator/tdx/quote.js';
import { filled } from '../../support/receipts.js';
import { useScratch } from '../../support/scratch.js';

const scratch = useScratch();
const pki = issuePki(createRoot(0, 'tdx'), 0);
const REGISTERS = {
  mrtd: filled(48, 1),
  rtmr0: filled(48, 2),
  rtmr1: filled(48, 3),
  rtmr2: filled(48, 6),
  rtmr3: filled(48, 7),
};
const BINDING = { signingKey: filled(32, 4), identityDigest: filled(32, 5), challenge: undefined };
const quoteOf = (reportData) => issueQuote(pki, { report: { ...REGISTERS, reportData } });
/** As an unmended driver gives it, when the host claims this length. */
function padded({ inblob }, length) {
  const outblob = new Uint8Array(length);
  outblob.set(quoteOf(inblob));
  return outblob;
}
const failure = (code) => Object.assign(new Error(code), { code });

/** configfs-tsm as its ABI document describes it. Each of `faults` replaces one read of outblob. */
function configfs({ provider = 'tdx_guest', faults = [] } = {}) {
  const entries = new Map();
  const attributes = {
    provider: () => utf8(`${provider}\n`),
    generation: (entry) => utf8(`${entry.generation}\n`),
    outblob(entry) {
      if (entry.inblob?.length !== 64) throw failure('EINVAL');
      return faults.shift()?.(entry) ?? quoteOf(entry.inblob);
    },
  };
  return {
    entries,
    async mkdir(path) {
      if (dirname(path) !== '/sys/kernel/config/tsm/report') throw failure('ENOENT');
      if (entries.has(path)) throw failure('EEXIST');
      entries.set(path, { generation: 0 });
    },
    rmdir: async (path) => entries.delete(path),
    readFile: async (path) => attributes[basename(path)](entries.get(dirname(path))),
    async writeFile(path, inblob) {
      if (basename(path) !== 'inblob') throw failure('EACCES');
      const entry = entries.get(dirname(path));
      Object.assign(entry, { inblob, generation: entry.generation + 1 });
    },
  };
}

const open = async (files) =>
  tdxPlatform(
    await openTsm(undefined, files),
    () => 1000,
    async () => {},
  );

describe('the TDX driver', () => {
  it('binds K and I, reads its registers back, and removes its entries', async () => {
    const files = configfs();
    const platform = await open(files);
    const { bytes, measurements } = await platform.attest(BINDING);
    expect(platform.securityMode).toBe('production');
    expect(parseQuote(bytes).report.reportData).toEqual(
      concat(sha256(BINDING.signingKey), BINDING.identityDigest),
    );
    expect(measurements).toEqual({
      measurement_type: 'tdx-mrtd-rtmr',
      pcr0: REGISTERS.mrtd,
      pcr1: REGISTERS.rtmr0,
      pcr2: REGISTERS.rtmr1,
      pcr3: REGISTERS.rtmr2,
      pcr4: REGISTERS.rtmr3,
    });
    expect(files.entries.size).toBe(0);
  });

  it.each([
    ...['EBUSY', 'EINTR', 'ETIMEDOUT', 'EIO'].map((code) => [
      code,
      () => Promise.reject(failure(code)),
    ]),
    ['the quote is empty', () => new Uint8Array(0)],
    ['malformed', () => new Uint8Array(9)],
    ['for other data', () => quoteOf(filled(64, 9))],
    ['over 8168 bytes', (entry) => padded(entry, 8169)],
    ['generation', (entry) => void entry.generation++],
  ])('tries three times on "%s", and then names the device', async (reason, fault) => {
    const files = configfs({ faults: Array(5).fill(fault) });
    const platform = await open(files);
    await expect(platform.attest(BINDING)).rejects.toMatchObject({
      code: 'EVIDENCE_UNAVAILABLE',
      message: expect.stringMatching(`^/sys/kernel/config/tsm/report .*${reason}`),
    });
    expect((await platform.attest(BINDING)).measurements.pcr0).toEqual(REGISTERS.mrtd);
    expect(files.entries.size).toBe(0);
  });

  it("takes a quote that fills the driver's buffer", async () => {
    const platform = await open(configfs({ faults: [(entry) => padded(entry, 8168)] }));
    expect((await platform.attest(BINDING)).bytes).toHaveLength(8168);
  });

  it('refuses another kind of TEE', async () => {
    await expect(open(configfs({ provider: 'sev_guest' }))).rejects.toThrow('"sev_guest"');
  });

  it('names a folder that is missing, or is not configfs', async () => {
    for (const folder of [join(scratch.folder(), 'report'), scratch.folder()]) {
      await expect(openTsm(folder)).rejects.toMatchObject({
        code: 'EVIDENCE_UNAVAILABLE',
        message: expect.stringContaining(folder),
      });
    }
  });
});

describe("the register for a model's hash", () => {
  const RTMR2 = '/sys/devices/virtual/misc/tdx_guest/measurements/rtmr2:sha384';
  const extend = (before, data) => createHash('sha384').update(before).update(data).digest();

  /** `write` gives the register's next value. Without a `value`, the kernel has no such file. */
  async function open(sysfs, write) {
    const files = configfs();
    const read = async () => sysfs.value ?? Promise.reject(failure('ENOENT'));
    const device = await openTsm(undefined, {
      ...files,
      readFile: (path) => (path === RTMR2 ? read() : files.readFile(path)),
      writeFile: async (path, data) =>
        path === RTMR2 && Object.assign(sysfs, { value: write(sysfs.value, data) }),
    });
    return tdxPlatform(device, Date.now).openRegister();
  }

  it('is RTMR2, extended with a tag and the hash', async () => {
    const sysfs = { value: filled(48, 1) };
    await (await open(sysfs, extend)).record(filled(32, 2));
    expect(sysfs.value).toEqual(
      extend(filled(48, 1), concat(utf8('airlock-model-v1'), filled(32, 2))),
    );
  });

  it('is refused on an older kernel, and where a write does not extend it', async () => {
    await expect(open({}, extend)).rejects.toThrow('Linux 6.16');
    const stuck = await open({ value: filled(48, 1) }, (before) => before);
    await expect(stuck.record(filled(32, 2))).rejects.toThrow('did not change');
  });
});
