// The explorer of `airlock dev`: with a box that runs the real client in the browser.

import { createClient, type VerifiedAnswer } from '../../client/session/client.js';
import { classifyOrEmbed } from '../../client/session/text.js';
import { serializeBundle } from '../../protocol/bundle.js';
import { toHex } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { tensorFacts } from '../body-facts.js';
import { linkFacts } from '../bundle-facts.js';
import { checkedChain } from '../chain.js';
import { button, byId, type Child, fill, h } from '../dom.js';
import { factList } from '../parts.js';
import { showError, showNoVerdict, showVerdict } from '../verdict.js';
import { refresh, startExplorer } from './explorer.js';
import { RELAY_URL, relay } from './relay.js';
import { remark } from './sections.js';

const TRUST_PATH = '/explorer/trust.json';
const SAMPLE = 'Congratulations! Click here to claim your free prize.';

const input = h('textarea', { id: 'text', rows: 3 }, SAMPLE);
const run = button({ class: 'primary' }, 'Run and verify', attempt);
const chat = h('a', { class: 'button', href: `${RELAY_URL}/explorer/chat` }, 'Open the chat page');
const status = h('div', { role: 'status', id: 'try-status' });
const result = h('div');

async function attempt(): Promise<void> {
  run.toggleAttribute('disabled', true);
  fill(result);
  showNoVerdict(status, 'Checking', 'The enclave is appraised before the text is sent.');
  try {
    const answer = await ask(input.value);
    fill(result, ...answerView(answer));
    showVerdict(status, answer.report, "this relay's own trust file");
  } catch (error) {
    showError(status, error);
  }
  run.toggleAttribute('disabled', false);
  refresh();
}

async function ask(text: string): Promise<VerifiedAnswer> {
  const client = createClient({ url: RELAY_URL, trust: await relay.get(TRUST_PATH) });
  const isRequest = /^\s*\{.*"inputs"/s.test(text);
  return isRequest ? client.infer(text) : classifyOrEmbed(client, text);
}

function answerView({ outputs, bundle, report }: VerifiedAnswer): Child[] {
  const file = new Blob([serializeBundle(bundle)], { type: 'application/json' });
  const link = (attributes: Record<string, string>, text: string): Node =>
    h('a', { class: 'button', ...attributes }, text);
  return [
    factList(tensorFacts(outputs)),
    h(
      'p',
      { class: 'actions' },
      link({ href: `#${toHex(sha256(bundle.receipt))}` }, 'Find it in the log'),
      link({ href: URL.createObjectURL(file), download: 'bundle.json' }, 'Save the bundle'),
      link({ href: RELAY_URL + TRUST_PATH, download: 'trust.json' }, 'Save the trust file'),
      link({ href: `${RELAY_URL}/explorer/verify.html`, target: '_blank' }, 'Open verify.html'),
    ),
    h(
      'details',
      {},
      h('summary', {}, 'The chain of proof'),
      ...checkedChain(report, linkFacts(bundle)),
    ),
  ];
}

byId('search').before(
  h(
    'section',
    { class: 'try' },
    h('h2', {}, h('label', { for: 'text' }, 'Try the model')),
    remark(
      'Type a text, or an Open Inference Protocol request in JSON. Your browser encrypts it to the enclave and verifies the answer.',
    ),
    input,
    h('p', { class: 'actions' }, run, chat),
    status,
    result,
  ),
);
startExplorer();
