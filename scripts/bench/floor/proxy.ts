// The floor's proxy. It takes the address of the floor's relay.
import { serveBodies } from '../serve/plain-http.js';
import { floorClient } from './client.js';

const call = floorClient(process.argv[2] ?? '');
serveBodies(async (body, response) => response.end(await call(body)));
