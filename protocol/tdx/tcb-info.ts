// The two signed documents in collateral, under Intel's field names. Intel may add fields.
import * as v from 'valibot';
import { parseAs } from '../errors.js';
import { conform, hexBytes, uint } from '../schema.js';
import { parseTime } from '../time.js';
import { LEVEL_STATUSES } from './status.js';

const time = v.pipe(v.string(), v.transform(parseTime), v.number('expected an RFC 3339 time'));
const issue = { issueDate: time, nextUpdate: time, tcbEvaluationDataNumber: uint };

const rating = {
  tcbStatus: v.picklist(LEVEL_STATUSES),
  advisoryIDs: v.optional(v.array(v.string()), []),
};

const svns = v.pipe(
  v.array(v.object({ svn: uint })),
  v.length(16),
  v.transform((components) => components.map(({ svn }) => svn)),
);

const platformLevel = v.object({
  tcb: v.object({ sgxtcbcomponents: svns, pcesvn: uint, tdxtcbcomponents: svns }),
  ...rating,
});

const svnLevel = v.object({ tcb: v.object({ isvsvn: uint }), ...rating });

const tdxModule = {
  mrsigner: hexBytes(48, 48),
  attributes: hexBytes(8, 8),
};

const tcbInfo = v.object({
  id: v.literal('TDX'),
  version: v.literal(3),
  ...issue,
  fmspc: hexBytes(6, 6),
  pceId: hexBytes(2, 2),
  // The only rule that Intel has defined for comparing SVNs.
  tcbType: v.literal(0),
  tdxModule: v.object(tdxModule),
  tdxModuleIdentities: v.optional(
    v.array(v.object({ id: v.string(), ...tdxModule, tcbLevels: v.array(svnLevel) })),
    [],
  ),
  tcbLevels: v.array(platformLevel),
});

const qeIdentity = v.object({
  id: v.literal('TD_QE'),
  version: v.literal(2),
  ...issue,
  miscselect: hexBytes(4, 4),
  miscselectMask: hexBytes(4, 4),
  attributes: hexBytes(16, 16),
  attributesMask: hexBytes(16, 16),
  mrsigner: hexBytes(32, 32),
  isvprodid: uint,
  tcbLevels: v.array(svnLevel),
});

export type TcbInfo = v.InferOutput<typeof tcbInfo>;
export type QeIdentity = v.InferOutput<typeof qeIdentity>;
export type PlatformLevel = v.InferOutput<typeof platformLevel>;
/** A level of the quoting enclave or of a TDX module. */
export type SvnLevel = v.InferOutput<typeof svnLevel>;

export function parseTcbInfo(text: string): TcbInfo {
  return parseAs('COLLATERAL_MALFORMED', 'the TCB info', () => conform(tcbInfo, JSON.parse(text)));
}

export function parseQeIdentity(text: string): QeIdentity {
  return parseAs('COLLATERAL_MALFORMED', 'the QE identity', () =>
    conform(qeIdentity, JSON.parse(text)),
  );
}
