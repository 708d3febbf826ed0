// AWS KMS. It encrypts a model's key for one enclave, and the relay that asks cannot read the answer.
import { DecryptCommand, EncryptCommand, KMSClient } from '@aws-sdk/client-kms';
import { messageOf, ServiceError } from '../../protocol/errors.js';
import type { AskKms } from './deliveries.js';

const TIMEOUTS = { connectionTimeout: 5000, requestTimeout: 15_000, throwOnRequestTimeout: true };

export function kmsEncrypt(keyArn: string, key: Uint8Array): Promise<Uint8Array> {
  const command = new EncryptCommand({ KeyId: keyArn, Plaintext: key });
  return withKms(keyArn, async (client) => (await client.send(command)).CiphertextBlob);
}

export function kmsAsker({
  keyArn,
  ciphertext,
}: {
  keyArn: string;
  ciphertext: Uint8Array;
}): AskKms {
  return (document, abortSignal) => {
    const command = new DecryptCommand({
      KeyId: keyArn,
      CiphertextBlob: ciphertext,
      Recipient: { AttestationDocument: document, KeyEncryptionAlgorithm: 'RSAES_OAEP_SHA_256' },
    });
    return withKms(
      keyArn,
      async (client) => (await client.send(command, { abortSignal })).CiphertextForRecipient,
    );
  };
}

/** The credentials, and any other endpoint, are found as AWS's own tools find them. */
async function withKms(
  keyArn: string,
  call: (client: KMSClient) => Promise<Uint8Array | undefined>,
): Promise<Uint8Array> {
  const client = new KMSClient({ region: keyArn.split(':')[3], requestHandler: TIMEOUTS });
  try {
    const ciphertext = await call(client);
    if (ciphertext?.length) return ciphertext;
    throw new Error('its answer lacks the ciphertext');
  } catch (cause) {
    const name = cause instanceof Error && cause.name !== 'Error' ? `${cause.name}: ` : '';
    throw new ServiceError('KMS_FAILED', `AWS KMS: ${name}${messageOf(cause)}`, { cause });
  } finally {
    client.destroy();
  }
}
