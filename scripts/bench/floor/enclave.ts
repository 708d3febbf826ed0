// The floor's enclave: decrypt, run the plain server's threads, hash both bodies, sign, encrypt.
// It takes a Unix socket's path, a model's path and the number of threads.
import { createServer } from 'node:net';
import { startThreads } from '../serve/plain-threads.js';
import { decapsulate, KEYS, random, sha256 } from './crypto.js';
import { ACKNOWLEDGEMENT, link, NOTHING, RECEIPT_BYTES } from './wire.js';

const [path = '', model = '', threads] = process.argv.slice(2);
const infer = startThreads(model, Number(threads));

createServer((socket) => {
  const send = link(socket, (id, [encapsulatedKey, nonce, body]) => {
    if (id === ACKNOWLEDGEMENT) return;
    const exchange = encapsulatedKey.length > 0 ? decapsulate(encapsulatedKey) : undefined;
    const request = exchange?.request.open(body) ?? body;
    infer(request.toString(), (answer) => {
      const response = Buffer.from(`{"salt":"${random(16).toString('hex')}",${answer.slice(1)}`);
      const claims = Buffer.concat([requestHash, sha256(response), nonce], RECEIPT_BYTES);
      const responseNonce = exchange ? random(32) : NOTHING;
      const sealed = exchange?.response(responseNonce).seal(response) ?? response;
      send(id, [KEYS.enclave.sign(claims), responseNonce, sealed]);
    });
    // While the model runs.
    const requestHash = sha256(request);
  });
}).listen(path, () => console.log(`unix:${path}`));
