import { loadPolicy } from '../../host/policy/policy.js';
import { print, printJson } from '../io/output.js';

export async function run(path: string, { json }: { json?: boolean }): Promise<number> {
  const { digest, rules } = await loadPolicy(path);
  if (json) printJson({ ok: true, code: null, digest, rules: rules.map(({ place }) => place) });
  else print(`Rules:   ${rules.length}`, `Digest:  ${digest}`);
  return 0;
}
