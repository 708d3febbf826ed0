// The TCB status of a quote, by the rules of Intel's quote verification library (EvaluateTcb.cpp).
import { view } from '../../../protocol/bytes.js';
import type { Quote } from '../../../protocol/tdx/quote.js';
import type { TcbStatus } from '../../../protocol/tdx/status.js';
import type {
  PlatformLevel,
  QeIdentity,
  SvnLevel,
  TcbInfo,
} from '../../../protocol/tdx/tcb-info.js';
import { moduleIdentity } from './identities.js';
import type { Pck } from './pck.js';

/** With no status, `unrated` names the part that meets none of Intel's levels. */
export type Rating =
  { status: TcbStatus; advisories: string[] } | { status: null; unrated: string };

interface Levels {
  tcbInfo: TcbInfo;
  qeIdentity: QeIdentity;
}

/** TEE_TCB_SVN is the TCB that launched the TD. TEE_TCB_SVN2, if there is one, runs it now. */
export function rateTcb({ report, qe }: Quote, pck: Pck, levels: Levels): Rating {
  const qeSvn = view(qe.report.isvsvn).getUint16(0, true);
  const launch = rate(report.teeTcbSvn, qeSvn, pck, levels);
  if (launch.status === null || report.teeTcbSvn2.length === 0) return launch;
  const current = rate(report.teeTcbSvn2, qeSvn, pck, levels);
  if (current.status === null) return current;
  return {
    status: acrossUpdate(launch.status, current.status),
    advisories: [...new Set([...launch.advisories, ...current.advisories])],
  };
}

function rate(
  teeSvns: Uint8Array,
  qeSvn: number,
  pck: Pck,
  { tcbInfo, qeIdentity }: Levels,
): Rating {
  const platform = platformLevel(tcbInfo, pck, teeSvns);
  if (platform === undefined) return { status: null, unrated: 'platform' };
  const qe = svnLevel(qeIdentity.tcbLevels, qeSvn);
  if (qe === undefined) return { status: null, unrated: 'quoting enclave' };
  const components = [qe];
  const [moduleSvn = 0, moduleVersion = 0] = teeSvns;
  if (moduleVersion > 0) {
    const module = svnLevel(moduleIdentity(tcbInfo, moduleVersion)?.tcbLevels ?? [], moduleSvn);
    if (module === undefined) return { status: null, unrated: 'TDX module' };
    components.push(module);
  }
  const levels = [platform, ...components];
  return {
    status: converge(levels.map(({ tcbStatus }) => tcbStatus)),
    advisories: [...new Set(levels.flatMap(({ advisoryIDs }) => advisoryIDs))],
  };
}

function platformLevel(
  { tcbLevels }: TcbInfo,
  pck: Pck,
  teeSvns: Uint8Array,
): PlatformLevel | undefined {
  // A module with a version has an identity of its own, which rates the first two bytes.
  const from = teeSvns[1] === 0 ? 0 : 2;
  const meets = (have: ArrayLike<number>, need: number[], start = 0): boolean =>
    need.every((svn, index) => index < start || (have[index] ?? 0) >= svn);
  const met = tcbLevels.filter(
    ({ tcb }) =>
      meets(pck.sgxSvns, tcb.sgxtcbcomponents) &&
      pck.pceSvn >= tcb.pcesvn &&
      meets(teeSvns, tcb.tdxtcbcomponents, from),
  );
  return highest(met, ({ tcb }) => [...tcb.sgxtcbcomponents, tcb.pcesvn, ...tcb.tdxtcbcomponents]);
}

function svnLevel(levels: SvnLevel[], svn: number): SvnLevel | undefined {
  const met = levels.filter(({ tcb }) => svn >= tcb.isvsvn);
  return highest(met, ({ tcb }) => [tcb.isvsvn]);
}

/** By the first SVN that differs, whatever order the levels were published in. */
function highest<Level>(levels: Level[], svns: (level: Level) => number[]): Level | undefined {
  const descending = (a: Level, b: Level): number => {
    const others = svns(b);
    return (
      svns(a)
        .map((svn, index) => (others[index] ?? 0) - svn)
        .find(Boolean) ?? 0
    );
  };
  return levels.toSorted(descending)[0];
}

/** The worst of each aspect: revocation, age, configuration, software hardening. */
function converge(statuses: TcbStatus[]): TcbStatus {
  const any = (aspect: string): boolean => statuses.some((status) => status.includes(aspect));
  if (any('Revoked')) return 'Revoked';
  if (any('OutOfDate')) return any('Configuration') ? 'OutOfDateConfigurationNeeded' : 'OutOfDate';
  if (any('SWHardening')) {
    return any('Configuration') ? 'ConfigurationAndSWHardeningNeeded' : 'SWHardeningNeeded';
  }
  return any('Configuration') ? 'ConfigurationNeeded' : 'UpToDate';
}

function acrossUpdate(launch: TcbStatus, current: TcbStatus): TcbStatus {
  const worst = converge([launch, current]);
  if (current.includes('OutOfDate')) return worst;
  if (worst === 'OutOfDate') return 'TDRelaunchAdvised';
  return worst === 'OutOfDateConfigurationNeeded' ? 'TDRelaunchAdvisedConfigurationNeeded' : worst;
}
