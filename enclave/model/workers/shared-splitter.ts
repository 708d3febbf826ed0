// One tokenizer for all workers. A multilingual one takes 300 MB, which is too much to copy for each.
// It stays with the main thread, which only hands its work on to Node's thread pool.
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import type { Splitter } from '../text/splitter.js';
import { errorOf, type Reply, settled } from './messages.js';

type Call = { split: Parameters<Splitter['split']> } | { join: Parameters<Splitter['join']> };

/** Gives the port for one worker. It closes when that worker ends. */
export function lendSplitter(splitter: Splitter): MessagePort {
  const { port1, port2 } = new MessageChannel();
  port1.on('message', async (call: Call) => {
    const work = 'split' in call ? splitter.split(...call.split) : splitter.join(...call.join);
    port1.postMessage(await settled<unknown>(work));
  });
  port1.unref();
  return port2;
}

/** A worker makes one call at a time. */
export function borrowSplitter(port: MessagePort): Splitter {
  const ask = <T>(call: Call): Promise<T> =>
    new Promise((resolve, reject) => {
      port.once('message', (reply: Reply<T>) =>
        'value' in reply ? resolve(reply.value) : reject(errorOf(reply)),
      );
      port.postMessage(call);
    });
  return { split: (...split) => ask({ split }), join: (...join) => ask({ join }) };
}
