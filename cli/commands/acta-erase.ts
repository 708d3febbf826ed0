import { eraseSubject } from '../../host/policy/subjects.js';
import { print } from '../io/output.js';

export async function run(subject: string, { data }: { data: string }): Promise<number> {
  await eraseSubject(subject, data);
  print(`Erased the secret of ${subject}. Copies of ${data} made before now still hold it.`);
  return 0;
}
