// The last step of Dockerfile.enclave's build stage. An unset build argument arrives as "".
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { settingsSchema } from '../../enclave/settings.js';
import { messageOf } from '../../protocol/errors.js';
import { conform } from '../../protocol/schema.js';
import { assemble } from './assemble.js';

const text = { type: 'string' } as const;
const options = {
  out: text,
  model: text,
  'await-model': text,
  'hash-scheme': text,
  'model-version': text,
  issuer: text,
  workers: text,
  'run-seconds': text,
  'stream-seconds': text,
  'run-memory-mib': text,
  'cache-memory-mib': text,
  'tally-seconds': text,
  'max-frame-bytes': text,
  'max-nesting': text,
};

const numberIn = (value?: string): number | undefined => (value ? Number(value) : undefined);

try {
  const { values } = parseArgs({ options });
  if (!values.out) throw new Error('--out is required');
  if (!['', values.model ? '' : '1'].includes(values['await-model'] ?? ''))
    throw new Error('AWAIT_MODEL takes only 1, and needs an empty MODEL');
  if (!values.model && !values['await-model']) throw new Error('set MODEL, or AWAIT_MODEL=1');
  // One version for all models would keep a client from asking for one of them.
  if (!values.model && (values['hash-scheme'] || values['model-version']))
    throw new Error('HASH_SCHEME and MODEL_VERSION describe one model, and this image has none');
  const settings = conform(settingsSchema, {
    model: values.model || undefined,
    hashScheme: values['hash-scheme'] || undefined,
    modelVersion: values['model-version'] || undefined,
    issuer: values.issuer || undefined,
    workers: numberIn(values.workers),
    runSeconds: numberIn(values['run-seconds']),
    streamSeconds: numberIn(values['stream-seconds']),
    runMemoryMib: numberIn(values['run-memory-mib']),
    cacheMemoryMib: numberIn(values['cache-memory-mib']),
    tallySeconds: numberIn(values['tally-seconds']),
    maxFrameBytes: numberIn(values['max-frame-bytes']),
    maxNesting: numberIn(values['max-nesting']),
  });
  const project = fileURLToPath(new URL('../../..', import.meta.url));
  await assemble(values.out, { project, node: process.execPath, base: '/' }, settings);
} catch (error) {
  console.error(`image: ${messageOf(error)}`);
  process.exitCode = 1;
}
