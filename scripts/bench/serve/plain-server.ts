// The baseline: node:http in front of the same runtime on as many threads, and nothing else.
// It takes a model's path and the number of threads.
import { serveBodies } from './plain-http.js';
import { startThreads } from './plain-threads.js';

const infer = startThreads(process.argv[2] ?? '', Number(process.argv[3]));
serveBodies((body, response) =>
  infer(body.toString(), (answer) =>
    response.setHeader('Content-Type', 'application/json').end(answer),
  ),
);
