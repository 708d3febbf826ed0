import { toJwks } from '../../protocol/acta/jwks.js';
import {
  DECISION,
  optionalFieldFaults,
  requiredFieldFaults,
} from '../../protocol/acta/receipt-types.js';
import { REPORT_PATH, reportSchema } from '../../protocol/acta/reported.js';
import { InputError, messageOf, toAirlockError } from '../../protocol/errors.js';
import { parseJson } from '../../protocol/json.js';
import { conform } from '../../protocol/schema.js';
import { operatorCheck } from '../data/token.js';
import { requireOperator } from '../http/operator.js';
import { type Call, json, type Reply, type Route } from '../http/router.js';
import type { Ledger } from '../log/ledger.js';
import type { Access, AccessOptions } from '../policy/access.js';
import { findApiKey } from '../policy/identity.js';

const MAX_REPORT_BYTES = 4096;

export function actaRoutes(
  access: Access,
  ledger: Ledger,
  { data, clock }: AccessOptions,
): Route[] {
  async function reload(): Promise<Reply> {
    await access.reload().catch((cause: unknown) => {
      if (toAirlockError(cause).code !== 'POLICY_INVALID') throw cause;
      throw new InputError('BAD_REQUEST', `the old policy stays in force: ${messageOf(cause)}`);
    });
    return json({ policy_digest: access.current().digest ?? null });
  }

  /** The operator, or the holder of an API key that is marked as a gateway's. */
  async function reporter({ request }: Call): Promise<string> {
    const key = findApiKey(request.headers.authorization ?? '', access.current().settings);
    if (key?.gateway) return `key:${key.name}`;
    await requireOperator(request, operatorCheck(data.folder, clock));
    return 'operator';
  }

  async function report(call: Call): Promise<Reply> {
    const reportedBy = await reporter(call);
    const { statement, commit } = parseReport(await call.body(MAX_REPORT_BYTES));
    const names =
      statement.type === DECISION ? [...commit, ...access.current().settings.commit] : [];
    const sealed = await access.seal({ ...statement, reported_by: reportedBy }, names);
    return { type: 'application/json', body: (await ledger.record(sealed)).bytes };
  }

  return [
    {
      method: 'GET',
      path: /^\/\.well-known\/acta-keys\.json$/,
      handle: () => json(toJwks(data.keyring.keys(clock()))),
    },
    { method: 'POST', path: /^\/policy\/reload$/, handle: reload },
    { method: 'POST', path: new RegExp(`^${REPORT_PATH}$`), access: 'anyone', handle: report },
  ];
}

function parseReport(body: Uint8Array) {
  try {
    const report = conform(reportSchema, parseJson(body));
    const [fault] = [requiredFieldFaults, optionalFieldFaults].flatMap((of) =>
      of(report.statement),
    );
    if (fault !== undefined) throw new Error(fault);
    return report;
  } catch (cause) {
    throw new InputError('BAD_REQUEST', `the report is malformed: ${messageOf(cause)}`, { cause });
  }
}
