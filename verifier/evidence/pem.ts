import { base64 } from '../../protocol/bytes.js';

/** The base64 of each block. Only white space, and the NUL that ends a quote's chain, may surround them. */
export function pemBlocks(text: string, label: 'CERTIFICATE' | 'X509 CRL'): string[] {
  const blocks = text.split(`-----END ${label}-----`);
  if (!/^[\s\0]*$/.test(blocks.pop() ?? '')) throw new Error(`it is not PEM of a ${label}`);
  const begin = `-----BEGIN ${label}-----`;
  return blocks.map((block) => {
    const trimmed = block.trimStart();
    if (!trimmed.startsWith(begin)) throw new Error(`it is not PEM of a ${label}`);
    return trimmed.slice(begin.length).replace(/\s/g, '');
  });
}

/** The DER in a text of exactly one block. */
export function decodePem(text: string, label: 'CERTIFICATE' | 'X509 CRL'): Uint8Array {
  const [block, ...more] = pemBlocks(text, label);
  if (block === undefined || more.length > 0) throw new Error(`it is not one ${label}`);
  return base64.decode(block);
}
