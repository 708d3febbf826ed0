// A report's checks, gathered into the links that a reader is shown.
import type { Check, Report } from '../verifier/report.js';

export const LINKS = {
  hardware: {
    title: 'Hardware',
    checks: ['hardware', 'platform'],
    question: 'Did genuine secure hardware sign the evidence?',
    passed: 'Secure hardware from a vendor that your trust file accepts signed the evidence.',
  },
  enclave: {
    title: 'Enclave',
    checks: ['debug', 'enclave'],
    question: 'Was it running the code that you expect?',
    passed: 'The enclave ran code that your trust file accepts, with debugging off.',
  },
  key: {
    title: 'Key',
    checks: ['keys'],
    question: 'Does the signing key belong to that enclave?',
    passed: 'The evidence ties the signing key and the encryption key to that enclave.',
  },
  model: {
    title: 'Model',
    checks: ['model'],
    question: 'Had it loaded the model that you expect?',
    passed: 'The enclave had loaded a model that your trust file accepts.',
  },
  exchange: {
    title: 'Request and response',
    checks: ['receipt', 'request', 'response'],
    question: 'Did this very request get this very response?',
    passed: 'The enclave signed a receipt for exactly this request and this response.',
  },
  decision: {
    title: 'Policy decision',
    checks: ['decision'],
    question: 'Did the operator allow it?',
    passed: 'The operator signed a decision to allow this inference.',
  },
  log: {
    title: 'Log',
    checks: ['log'],
    question: 'Is all of it on record?',
    passed: 'The evidence, the receipt and the decision stand in the signed log.',
  },
};

export type LinkId = keyof typeof LINKS;
export const LINK_IDS = Object.keys(LINKS) as LinkId[];

const SIMULATOR =
  'The evidence comes from a simulator that your trust file accepts, not from hardware.';

export interface Link {
  id: LinkId;
  status: Check['status'];
  sentence: string;
  checks: Check[];
}

/** A link passes only if all of its checks do. `others` has every check that is in no link. */
export function chainOf({ checks, simulated }: Report): { links: Link[]; others: Check[] } {
  const links = LINK_IDS.map((id): Link => {
    const own = checks.filter((check) => LINKS[id].checks.includes(check.id));
    // Cosignatures that nobody demanded neither make nor break the link.
    if (id === 'log')
      own.push(...checks.filter((one) => one.id === 'witnesses' && one.status !== 'not-checked'));
    const failed = own.find(({ status }) => status === 'failed');
    if (failed) return { id, status: 'failed', sentence: failed.detail, checks: own };
    const open = own.filter(({ status }) => status !== 'passed').map(({ detail }) => detail);
    if (open.length > 0 || own.length === 0)
      return { id, status: 'not-checked', sentence: [...new Set(open)].join(' '), checks: own };
    // Its own words say whether a policy made the decision.
    if (id === 'decision' && own[0])
      return { id, status: 'passed', sentence: own[0].detail, checks: own };
    const sentence = id === 'hardware' && simulated ? SIMULATOR : LINKS[id].passed;
    return { id, status: 'passed', sentence, checks: own };
  });
  const linked = new Set(links.flatMap((link) => link.checks));
  return { links, others: checks.filter((check) => !linked.has(check)) };
}
