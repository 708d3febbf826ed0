// Turns tokens into the text that may be sent. It holds back half a character, whatever may begin a
// stop text, and whatever may be a call of a tool.
import { encodeLogprobs } from './bodies.js';
import type { Delta, Logprobs, Order } from './order.js';
import type { GenerateTask } from './plan.js';
import type { Likelihood } from './sample.js';
import { formatOf, parseCalls, type ToolCall } from './tools.js';
import { bytesOfToken } from './vocabulary.js';

export class Transcript {
  readonly #task: GenerateTask;
  readonly #order: Order;
  readonly #decoder = new TextDecoder('utf-8', { ignoreBOM: true });
  readonly #openers: readonly string[];
  /** What has not been given out, and where in it each token starts. */
  #held = '';
  #tokens: { at: number; logprobs: Logprobs }[] = [];
  #characters = 0;
  #dropsSpace: boolean;
  #blank = true;
  /** Whether `#held` starts with what opens a call. */
  #calling = false;
  #stopped = false;

  constructor(task: GenerateTask, order: Order) {
    this.#task = task;
    this.#order = order;
    this.#openers = order.tools ? formatOf(order.tools).openers : [];
    this.#dropsSpace = task.vocabulary.leadingSpace && order.offset === 0;
  }

  /** Whether a stop text has come. */
  get stopped(): boolean {
    return this.#stopped;
  }

  add(id: number, likelihoods: readonly Likelihood[] | undefined): Delta {
    const { vocabulary, controls } = this.#task;
    if (likelihoods) {
      const offset = this.#order.offset + this.#characters;
      const logprobs = encodeLogprobs(this.#order, vocabulary, likelihoods, offset);
      this.#tokens.push({ at: this.#held.length, logprobs });
    }
    const bytes = bytesOfToken(vocabulary, id).slice();
    const shown = !controls.ids.has(id) || this.#openers.includes(Buffer.from(bytes).toString());
    if (shown) this.#append(this.#decoder.decode(bytes, { stream: true }));
    const sure = this.#stopped ? this.#held.length : firstStart(this.#held, this.#order.stops);
    return this.#release(this.#beforeCalls(sure));
  }

  /** Gives all that was held back. */
  finish(): Delta & { calls: ToolCall[] } {
    if (!this.#stopped) this.#append(this.#decoder.decode());
    const { tools } = this.#order;
    const calls = tools && this.#calling ? parseCalls(this.#held, tools) : [];
    if (calls.length > 0) return { text: '', logprobs: [], calls };
    const logprobs = this.#tokens.map((token) => token.logprobs);
    return { text: this.#held, logprobs, calls };
  }

  #append(decoded: string): void {
    const text = this.#dropsSpace ? decoded.replace(/^ /, '') : decoded;
    this.#dropsSpace &&= decoded === '';
    this.#characters += [...text].length;
    const from = this.#held.length;
    this.#held += text;
    const found = this.#order.stops.map((stop) => this.#held.indexOf(stop, from - stop.length + 1));
    const end = Math.min(...found.filter((at) => at >= 0));
    if (end === Infinity) return;
    this.#stopped = true;
    this.#held = this.#held.slice(0, end);
    this.#tokens = this.#tokens.filter(({ at }) => at < end);
  }

  /** How much of the first `length` characters is surely no call. */
  #beforeCalls(length: number): number {
    const { tools } = this.#order;
    if (tools === undefined) return length;
    if (this.#calling) return 0;
    const start = firstStart(this.#held, this.#openers);
    const opensAnswer = this.#blank && this.#held.slice(0, start).trim() === '';
    if (start > length || (formatOf(tools).first && !opensAnswer)) return length;
    this.#calling = this.#openers.some((opener) => this.#held.startsWith(opener, start));
    return start;
  }

  #release(length: number): Delta {
    const text = this.#held.slice(0, length);
    this.#held = this.#held.slice(length);
    this.#blank &&= text.trim() === '';
    const logprobs: Logprobs[] = [];
    if (length === 0) return { text, logprobs };
    this.#tokens = this.#tokens.filter((token) => {
      token.at -= length;
      if (token.at < 0) logprobs.push(token.logprobs);
      return token.at >= 0;
    });
    return { text, logprobs };
  }
}

/** The first place in `text` where one of `sought` starts, or may start if more text comes; else its length. */
function firstStart(text: string, sought: readonly string[]): number {
  let first = text.length;
  for (const one of sought) {
    const whole = text.indexOf(one);
    let at = whole >= 0 ? whole : Math.max(0, text.length - one.length + 1);
    while (whole < 0 && at < first && !one.startsWith(text.slice(at))) at++;
    first = Math.min(first, at);
  }
  return first;
}
