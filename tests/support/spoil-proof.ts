import { CHAT_PATH } from '../../protocol/http.js';

/** An edit for a forwarder: changes one letter in the signature of the receipt after a stream. */
export function spoilProof(path, { body }) {
  if (path !== CHAT_PATH) return undefined;
  const other = (letter) => (letter === 'A' ? 'B' : 'A');
  const spoilt = body
    .toString('latin1')
    .replace(/(?<="Air-Receipt":"[\w-]+)[\w-](?=[\w-]{9}")/i, other);
  return { body: Buffer.from(spoilt, 'latin1') };
}
