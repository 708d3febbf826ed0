// A stand-in for AWS KMS with one key: Encrypt, and Decrypt for an enclave under a key policy.
import * as crypto from 'node:crypto';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { listen } from '../../link/sockets.js';
import { parseNitroDocument } from '../../protocol/nitro/document.js';
import { verifyNitroDocument } from '../../verifier/evidence/nitro.js';

export const KEY_ARN = 'arn:aws:kms:eu-west-1:111122223333:key/sample';

const hex = (text) => Buffer.from(text, 'hex');
const open = (tag, ...parts) => Buffer.concat([Buffer.of(tag, 0x80), ...parts, Buffer.alloc(2)]);
function sized(tag, ...parts) {
  const body = Buffer.concat(parts);
  const length = body.length < 128 ? [body.length] : [0x82, body.length >> 8, body.length & 255];
  return Buffer.concat([Buffer.of(tag, ...length), body]);
}

/** CMS EnvelopedData in the shape of KMS's own, with the content in pieces of `piece` bytes. */
export function envelopeFor(spki, plaintext, piece = 48) {
  const [contentKey, iv] = [crypto.randomBytes(32), crypto.randomBytes(16)];
  const key = crypto.createPublicKey({ key: Buffer.from(spki), format: 'der', type: 'spki' });
  const wrapped = crypto.publicEncrypt({ key, oaepHash: 'sha256' }, contentKey);
  const cipher = crypto.createCipheriv('aes-256-cbc', contentKey, iv);
  const content = Buffer.concat([cipher.update(plaintext), cipher.final()]);
  const pieces = Array.from({ length: content.length / piece }, (_, at) =>
    sized(4, content.subarray(at * piece, (at + 1) * piece)),
  );
  const [version, oid] = [sized(2, Buffer.of(2)), (digits) => sized(6, hex(digits))];
  const name = sized(0x80, crypto.createHash('sha256').update(spki).digest());
  const oaep = sized(0x30, oid('2a864886f70d010107'));
  const recipients = sized(0x31, sized(0x30, version, name, oaep, sized(4, wrapped)));
  const algorithm = sized(0x30, oid('60864801650304012a'), sized(4, iv));
  const data = open(0x30, oid('2a864886f70d010701'), algorithm, open(0xa0, ...pieces));
  return open(0x30, oid('2a864886f70d010703'), open(0xa0, open(0x30, version, recipients, data)));
}

/** Set `policy` and the `roots` of the documents that it believes. `env` points AWS's SDK at it alone. */
export async function standInKms() {
  const kms = { policy: { Statement: [] }, roots: [], denied: 0 };
  const secrets = new Map();
  const operations = {
    Encrypt({ Plaintext }) {
      const CiphertextBlob = crypto.randomBytes(48).toString('base64');
      secrets.set(CiphertextBlob, Buffer.from(Plaintext, 'base64'));
      return { CiphertextBlob };
    },
    async Decrypt({ CiphertextBlob, Recipient }) {
      if (Recipient.KeyEncryptionAlgorithm !== 'RSAES_OAEP_SHA_256') throw new Error('algorithm');
      const document = Buffer.from(Recipient.AttestationDocument, 'base64');
      const { measurements } = await verifyNitroDocument(document, kms.roots);
      const holds = ([name, value]) =>
        measurements[name.split(':')[2].replace('ImageSha384', 'PCR0').toLowerCase()] === value;
      const allows = ({ Action, Condition }) =>
        Action === 'kms:Decrypt' && Object.entries(Condition.StringEqualsIgnoreCase).every(holds);
      if (!kms.policy.Statement.some(allows)) throw new Error('no statement allows it');
      const spki = parseNitroDocument(document).payload.public_key;
      const envelope = envelopeFor(spki, secrets.get(CiphertextBlob));
      return { CiphertextForRecipient: envelope.toString('base64') };
    },
  };
  const server = createServer(async (request, response) => {
    response.setHeader('Content-Type', 'application/x-amz-json-1.1');
    try {
      const body = await json(request);
      if (body.KeyId !== KEY_ARN || !request.headers.authorization.includes('/eu-west-1/kms/'))
        throw new Error('not signed for this key');
      const answer = await operations[request.headers['x-amz-target'].split('.')[1]](body);
      response.end(JSON.stringify({ KeyId: KEY_ARN, ...answer }));
    } catch ({ message }) {
      kms.denied += 1;
      response.writeHead(400).end(JSON.stringify({ __type: 'AccessDeniedException', message }));
    }
  });
  const { port } = await listen(server, { kind: 'tcp', host: '127.0.0.1', port: 0 });
  const others = Object.entries(process.env).filter(([name]) => !name.startsWith('AWS_'));
  const env = {
    ...Object.fromEntries(others),
    AWS_ENDPOINT_URL_KMS: `http://127.0.0.1:${port}`,
    AWS_ACCESS_KEY_ID: 'sample',
    AWS_SECRET_ACCESS_KEY: 'sample',
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_CONFIG_FILE: '/dev/null',
    AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
  };
  return Object.assign(kms, { env, close: () => server.close().closeAllConnections() });
}
