// One question and its answer, which counts as unverified until its proof says otherwise.
import type { ChatAnswer } from '../../client/session/client.js';
import { whyUnfinished } from '../../client/session/conversation.js';
import { serializeBundle } from '../../protocol/bundle.js';
import { toHex } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { linkFacts } from '../bundle-facts.js';
import { checkedChain } from '../chain.js';
import { fill, h } from '../dom.js';
import { lines } from '../parts.js';
import { showError, showNoVerdict, showVerdict } from '../verdict.js';

/** A reader who is this near the end of the page is following the answer. */
const FOLLOWING_PX = 120;

export interface Turn {
  text(piece: string): void;
  /** `against` says whose trust the verdict rests on. */
  proved(answer: ChatAnswer, against: string): void;
  failed(error: unknown): void;
}

export function addTurn(list: HTMLElement, question: string): Turn {
  const answer = h('p', { class: 'answer' });
  const status = h('div', { role: 'status' });
  const item = h('li', {}, h('p', { class: 'question' }, ...lines(question)), answer, status);
  showNoVerdict(status, 'Not verified yet', 'The proof comes after the last word.');
  following(() => list.append(item));
  let text = '';
  return {
    text: (piece) =>
      following(() => {
        text += piece;
        fill(answer, ...lines(text));
      }),
    proved: (proved, against) =>
      following(() => {
        const { bundle, report } = proved;
        fill(answer, ...lines(proved.text)).classList.add('proved');
        showVerdict(status, report, against);
        status.lastElementChild?.append(` ${whyUnfinished(proved) ?? ''}`);
        const file = new Blob([serializeBundle(bundle)], { type: 'application/json' });
        const download = `${toHex(sha256(bundle.receipt))}.json`;
        item.append(
          h('a', { class: 'save', href: URL.createObjectURL(file), download }, 'Save the bundle'),
          h(
            'details',
            {},
            h('summary', {}, 'The chain of proof'),
            ...checkedChain(report, linkFacts(bundle)),
            h('ul', { class: 'notes' }, ...report.warnings.map((warning) => h('li', {}, warning))),
          ),
        );
      }),
    failed: (error) =>
      following(() => {
        answer.classList.add('unproved');
        showError(status, error);
        status.lastElementChild?.append(' This turn is left out of the conversation.');
      }),
  };
}

/** Earlier answers stay in view, since their bundles may not have been saved yet. */
export function addBreak(list: HTMLElement): void {
  if (list.lastElementChild?.matches('.break') !== false) return;
  list.append(h('li', { class: 'break' }, 'A new conversation: the model sees nothing above.'));
}

function following(change: () => void): void {
  const page = document.documentElement;
  const follows = page.scrollHeight - page.scrollTop - page.clientHeight < FOLLOWING_PX;
  change();
  if (follows) page.scrollTop = page.scrollHeight;
}
