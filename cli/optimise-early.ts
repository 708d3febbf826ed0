import { setFlagsFromString } from 'node:v8';

/**
 * Node 20's V8 optimises a function that runs once a request only after some thousands of requests,
 * which a quiet server takes hours to see. This makes it eight times as soon. Later versions may
 * lack the flag.
 */
export function optimiseEarly(): void {
  if (process.versions.node.startsWith('20.')) setFlagsFromString('--interrupt-budget=8000');
}
