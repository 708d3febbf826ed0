// The page's state: one conversation with one enclave, and at most one thing under way.
import { createClient } from '../../client/session/client.js';
import { type Conversation, startConversation } from '../../client/session/conversation.js';
import { apiKeyCredentials } from '../../protocol/acta/credentials.js';
import { InputError, messageOf, ServiceError } from '../../protocol/errors.js';
import { decodeText, MAX_FILE_BYTES } from '../../verifier/text.js';
import { acceptsSimulated, parseTrust } from '../../verifier/trust.js';
import { byId, fill } from '../dom.js';
import { simulatedBanner } from '../parts.js';
import { showError, showNoVerdict, showStatus } from '../verdict.js';
import { addBreak, addTurn } from './turn.js';

export interface TrustSource {
  /** How a verdict names it. */
  name: string;
  read(): Promise<Uint8Array>;
}

const field = (id: string): HTMLInputElement => byId(id);

let connected: { conversation: Conversation; against: string } | undefined;
let underWay: AbortController | undefined;

export function startChat(): void {
  const onSubmit = (id: string, act: () => void): void =>
    byId(id).addEventListener('submit', (event) => {
      event.preventDefault();
      act();
    });
  onSubmit('connection', () => connect(chosenTrust()));
  onSubmit('composer', send);
  // What the form shows must be what is in force.
  byId('connection').addEventListener('input', disconnect);
  byId('composer').addEventListener(
    'invalid',
    () => byId('more').toggleAttribute('open', true),
    true,
  );
  byId('message').addEventListener('keydown', (event) => {
    if (event.key !== 'Enter' || event.shiftKey || event.isComposing) return;
    event.preventDefault();
    byId<HTMLFormElement>('composer').requestSubmit();
  });
  byId('stop').addEventListener('click', () =>
    underWay?.abort(new ServiceError('STREAM_CUT', 'the answer was stopped before it had a proof')),
  );
  byId('forget').addEventListener('click', () => {
    connected?.conversation.forget();
    addBreak(byId('turns'));
  });
  disconnect();
}

function chosenTrust(): TrustSource {
  const [file] = field('trust').files ?? [];
  return {
    name: `your trust file ${file?.name}`,
    async read() {
      if (file === undefined) throw new InputError('USAGE', 'choose your trust file');
      if (file.size > MAX_FILE_BYTES)
        throw new InputError('TOO_LARGE', `${file.name} is too large`);
      return new Uint8Array(await file.arrayBuffer());
    },
  };
}

function disconnect(): void {
  connected = undefined;
  byId('composer').hidden = true;
  showNoVerdict(byId('enclave'), 'Not connected', 'Nothing is sent until an enclave is accepted.');
}

export function connect(source: TrustSource): Promise<void> {
  return alone(async () => {
    disconnect();
    const status = byId('enclave');
    showNoVerdict(status, 'Checking', 'The enclave is being appraised.');
    try {
      const text = decodeText(await source.read());
      if (text === undefined) throw new InputError('FILE_UNREADABLE', `${source.name} is not text`);
      const trust = parseTrust(text);
      const { value: key } = field('key');
      const client = createClient({
        url: field('url').value,
        trust,
        model: field('model').value.trim() || undefined,
        headers: key === '' ? undefined : apiKeyCredentials(key),
      });
      connected = { conversation: await startConversation(client), against: source.name };
      showConnected(connected.conversation.model, source.name, acceptsSimulated(trust));
    } catch (error) {
      showError(status, withCorsHint(error));
    }
  });
}

function showConnected(model: string, against: string, simulated: boolean): void {
  const status = byId('enclave');
  const title = `Enclave accepted${simulated ? ' (SIMULATED)' : ''}`;
  showStatus(status, 'passed', title, `It runs "${model}", and holds against ${against}.`);
  status.classList.toggle('caveat', simulated);
  fill(byId('simulated'), simulated && simulatedBanner());
  addBreak(byId('turns'));
  byId('setup').toggleAttribute('open', false);
  for (const id of ['talk', 'composer']) byId(id).hidden = false;
  byId('message').focus();
}

/** A browser tells a page nothing of why a call to another origin failed. */
function withCorsHint(error: unknown): unknown {
  const unreachable = error instanceof ServiceError && error.code === 'RELAY_UNREACHABLE';
  if (!unreachable || field('url').value.startsWith(`${location.origin}/`)) return error;
  const hint =
    location.protocol === 'file:'
      ? 'no relay answers a page that was opened from disk; serve this page, and give its origin to --cors'
      : `the relay must also run with --cors ${location.origin}`;
  return new ServiceError('RELAY_UNREACHABLE', `${messageOf(error)}; ${hint}`);
}

async function send(): Promise<void> {
  const { value: question } = field('message');
  if (connected === undefined || question.trim() === '') return;
  const { conversation, against } = connected;
  const number = (id: string): number | undefined =>
    field(id).value === '' ? undefined : field(id).valueAsNumber;
  const settings = {
    system: field('system').value,
    maxTokens: number('max-tokens'),
    temperature: number('temperature'),
  };
  await alone(async (signal) => {
    field('message').value = '';
    const turn = addTurn(byId('turns'), question);
    try {
      turn.proved(
        await conversation.ask(question, settings, { signal, onText: turn.text }),
        against,
      );
    } catch (error) {
      turn.failed(error);
      field('message').value ||= question;
    }
    byId('message').focus({ preventScroll: true });
  });
}

/** Runs `work` unless something is under way, and meanwhile holds all that could change its meaning. */
async function alone(work: (signal: AbortSignal) => Promise<void>): Promise<void> {
  if (underWay) return;
  const hold = (held: boolean): void => {
    for (const control of document.querySelectorAll(
      '#connection :is(input, button), #send, #forget',
    ))
      control.toggleAttribute('disabled', held);
    byId('stop').toggleAttribute('disabled', !held);
  };
  underWay = new AbortController();
  hold(true);
  await work(underWay.signal).finally(() => {
    underWay = undefined;
    hold(false);
  });
}
