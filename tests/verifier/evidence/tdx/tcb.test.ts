import { describe, expect, it } from 'vitest';
import { TCB_STATUSES } from '../../../../protocol/tdx/status.js';
import { MACHINE } from '../../../../simulator/tdx/pki.js';
import { healthy, tdxCode, verifyTdx } from '../../../support/tdx.js';

const [MODULE] = JSON.parse(healthy.tcb_info).tdxModuleIdentities;
const components = (svns) => svns.map((svn) => ({ svn }));

/** The simulated machine meets it exactly, unless `sgx`, `pce` or `tdx` say otherwise. */
function level(
  tcbStatus,
  { sgx = MACHINE.sgxSvns, pce = MACHINE.pceSvn, tdx = MACHINE.teeTcbSvn, ...more } = {},
) {
  const tcb = { sgxtcbcomponents: components(sgx), pcesvn: pce, tdxtcbcomponents: components(tdx) };
  return { tcb, tcbStatus, ...more };
}
const svnLevel = (isvsvn, tcbStatus, advisoryIDs) => ({ tcb: { isvsvn }, tcbStatus, advisoryIDs });
const moduleLevels = (...tcbLevels) => ({ tdxModuleIdentities: [{ ...MODULE, tcbLevels }] });
const statusOf = async (options) => (await verifyTdx(options)).tcbStatus;
const OLD = level('OutOfDate', { pce: 1, tdx: Array(16).fill(0) });

describe("the platform's level", () => {
  it.each([
    ['the first SGX SVN', { sgx: MACHINE.sgxSvns.with(0, 4) }],
    ['the last SGX SVN', { sgx: MACHINE.sgxSvns.with(15, 1) }],
    [
      'a later SGX SVN, though an earlier is higher',
      { sgx: MACHINE.sgxSvns.with(0, 1).with(7, 6) },
    ],
    ['the PCE SVN', { pce: 14 }],
    ['the third TDX SVN', { tdx: MACHINE.teeTcbSvn.with(2, 4) }],
    ['the last TDX SVN', { tdx: MACHINE.teeTcbSvn.with(15, 1) }],
  ])('is not met if it falls short in %s', async (_, higher) => {
    expect(await statusOf({ tcbInfo: { tcbLevels: [level('UpToDate', higher), OLD] } })).toBe(
      'OutOfDate',
    );
    expect(await tdxCode({ tcbInfo: { tcbLevels: [level('UpToDate', higher)] } })).toBe(
      'TCB_LEVEL_UNKNOWN',
    );
  });

  it('is the highest that is met, in any order', async () => {
    expect(await statusOf({ tcbInfo: { tcbLevels: [OLD, level('UpToDate')] } })).toBe('UpToDate');
    const tcbLevels = [level('UpToDate', { pce: 1 }), level('Revoked')];
    expect(await statusOf({ tcbInfo: { tcbLevels } })).toBe('Revoked');
  });

  it("skips the first two TDX SVNs only when the module's version is not zero", async () => {
    const tcbInfo = {
      tcbLevels: [level('UpToDate', { tdx: MACHINE.teeTcbSvn.with(0, 9).with(1, 0) }), OLD],
    };
    expect(await statusOf({ tcbInfo })).toBe('UpToDate');
    expect(await statusOf({ tcbInfo, report: { teeTcbSvn: Uint8Array.of(6, 0, 3) } })).toBe(
      'OutOfDate',
    );
    expect(await statusOf({ tcbInfo, report: { teeTcbSvn: Uint8Array.of(9, 0, 3) } })).toBe(
      'UpToDate',
    );
  });
});

describe.each([
  ['quoting enclave', 4, (tcbLevels, tcbInfo) => ({ tcbInfo, qeIdentity: { tcbLevels } })],
  ['TDX module', 6, (levels, tcbInfo) => ({ tcbInfo: { ...tcbInfo, ...moduleLevels(...levels) } })],
])('the level of the %s', (name, svn, withLevels) => {
  it.each([
    ['UpToDate', 'OutOfDate', 'OutOfDate'],
    ['SWHardeningNeeded', 'OutOfDate', 'OutOfDate'],
    ['ConfigurationNeeded', 'OutOfDate', 'OutOfDateConfigurationNeeded'],
    ['ConfigurationAndSWHardeningNeeded', 'OutOfDate', 'OutOfDateConfigurationNeeded'],
    ['ConfigurationAndSWHardeningNeeded', 'UpToDate', 'ConfigurationAndSWHardeningNeeded'],
    ['ConfigurationNeeded', 'UpToDate', 'ConfigurationNeeded'],
    ['SWHardeningNeeded', 'UpToDate', 'SWHardeningNeeded'],
    ['UpToDate', 'Revoked', 'Revoked'],
    ['Revoked', 'OutOfDate', 'Revoked'],
  ])('turns %s with %s into %s', async (platform, own, expected) => {
    const levels = [
      svnLevel(1, 'Revoked'),
      svnLevel(svn + 1, 'UpToDate'),
      svnLevel(svn, own, ['B', 'A']),
    ];
    const report = await verifyTdx(
      withLevels(levels, { tcbLevels: [level(platform, { advisoryIDs: ['A'] })] }),
    );
    expect(report).toMatchObject({
      tcbStatus: expected,
      advisories: ['A', 'B'],
      code: expected === 'Revoked' ? 'TCB_REVOKED' : 'TCB_NOT_ACCEPTED',
    });
  });

  it('must exist', async () => {
    expect(await verifyTdx(withLevels([svnLevel(svn + 1, 'UpToDate')]))).toMatchObject({
      code: 'TCB_LEVEL_UNKNOWN',
      message: expect.stringContaining(name),
    });
  });
});

describe('a TD whose module was updated', () => {
  const modules = moduleLevels(
    svnLevel(6, 'UpToDate'),
    svnLevel(4, 'OutOfDate'),
    svnLevel(2, 'Revoked'),
  );
  it.each([
    [4, 6, 'UpToDate', 'TDRelaunchAdvised'],
    [4, 6, 'ConfigurationNeeded', 'TDRelaunchAdvisedConfigurationNeeded'],
    [4, 5, 'UpToDate', 'OutOfDate'],
    [4, 6, 'OutOfDate', 'OutOfDate'],
    [6, 7, 'UpToDate', 'UpToDate'],
    [2, 6, 'UpToDate', 'Revoked'],
    [6, 2, 'UpToDate', 'Revoked'],
    [6, 1, 'UpToDate', null],
  ])(
    'from SVN %i to %i on a platform that is %s is %s',
    async (launch, now, platform, expected) => {
      const report = {
        teeTcbSvn: Uint8Array.of(launch, 1, 3),
        teeTcbSvn2: Uint8Array.of(now, 1, 3),
      };
      const tcbInfo = { ...modules, tcbLevels: [level(platform)] };
      expect(await verifyTdx({ bodyType: 3, report, tcbInfo })).toMatchObject({
        tcbStatus: expected,
        ok: expected === 'UpToDate',
      });
    },
  );
});

describe('the policy on statuses', () => {
  const rated = (status, allowTcb) =>
    tdxCode({ tcbInfo: { tcbLevels: [level(status)] }, policy: { allowTcb } });

  it('accepts exactly those that it names', async () => {
    expect(await rated('OutOfDate', ['OutOfDate'])).toBeNull();
    expect(await rated('UpToDate', ['OutOfDate'])).toBeNull();
    expect(await rated('OutOfDateConfigurationNeeded', ['OutOfDate'])).toBe('TCB_NOT_ACCEPTED');
  });

  it('never accepts Revoked, or a status that it does not know', async () => {
    expect(await rated('Revoked', TCB_STATUSES)).toBe('TCB_REVOKED');
    expect(await rated('Fine', ['Fine'])).toBe('COLLATERAL_MALFORMED');
  });
});
