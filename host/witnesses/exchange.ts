// One call of add-checkpoint (c2sp.org/tlog-witness), to a server that is not trusted.
import { base64, fromUtf8 } from '../../protocol/bytes.js';
import { messageOf } from '../../protocol/errors.js';
import { parseTreeSize, type TreeCheckpoint } from '../../protocol/tlog/checkpoint.js';
import { verifyCosignatures } from '../../protocol/tlog/cosignature.js';
import type { NoteKey } from '../../protocol/tlog/keys.js';
import { formatNote, type NoteSignature, parseSignatures } from '../../protocol/tlog/note.js';

/** Room for 16 post-quantum signatures, which are passed over. */
const MAX_ANSWER_BYTES = 1 << 17;

export type Failure = 'unreachable' | 'refused' | 'invalid' | 'fork';

export type Answer =
  | { outcome: 'cosigned'; signature: NoteSignature }
  | { outcome: 'conflict'; size: bigint }
  | { outcome: Failure; message: string };

export interface Submission {
  old: bigint;
  proof: readonly Uint8Array[];
  checkpoint: TreeCheckpoint;
}

const REFUSALS: Readonly<Record<number, string>> = {
  400: 'it takes the request for malformed',
  403: 'it does not know this key or this origin',
  404: 'it does not know this origin, or the URL is wrong',
};

/** It never throws, and passes on none of the witness's own words. */
export async function addCheckpoint(
  { url, key }: { url: string; key: NoteKey },
  { old, proof, checkpoint }: Submission,
  signal: AbortSignal,
): Promise<Answer> {
  const lines = [`old ${old}`, ...proof.map((hash) => base64.encode(hash))];
  let status: number;
  let body: Uint8Array | undefined;
  try {
    const response = await fetch(`${url.replace(/\/+$/, '')}/add-checkpoint`, {
      method: 'POST',
      body: `${lines.join('\n')}\n\n${formatNote(checkpoint)}`,
      redirect: 'manual',
      signal,
    });
    status = response.status;
    body = await readAnswer(response);
  } catch (error) {
    // fetch keeps the reason in its error's cause.
    const reason = messageOf((error instanceof Error && error.cause) || error) || messageOf(error);
    return { outcome: 'unreachable', message: `no answer: ${reason}` };
  }

  if (status === 422)
    return { outcome: 'fork', message: 'it has cosigned a history that this log does not extend' };
  if (status !== 200 && status !== 409) {
    const reason = REFUSALS[status] ? `: ${REFUSALS[status]}` : '';
    return { outcome: 'refused', message: `status ${status}${reason}` };
  }
  try {
    if (body === undefined) throw new Error(`it is over ${MAX_ANSWER_BYTES} bytes`);
    if (status === 409) return { outcome: 'conflict', size: parseTreeSize(fromUtf8(body).trim()) };
    const note = { text: checkpoint.text, signatures: parseSignatures(body) };
    const [cosignature] = verifyCosignatures(note, [key]);
    if (cosignature === undefined) throw new Error("it holds no cosignature by the policy's key");
    return { outcome: 'cosigned', signature: cosignature.signature };
  } catch (error) {
    return { outcome: 'invalid', message: `its answer is of no use: ${messageOf(error)}` };
  }
}

/** Undefined if it is too long. Leaving the loop cancels the rest. */
async function readAnswer({ body }: Response): Promise<Uint8Array | undefined> {
  const chunks: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of body ?? []) {
    length += chunk.length;
    if (length > MAX_ANSWER_BYTES) return undefined;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
