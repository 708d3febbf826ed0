// Runs the built command, as a user would.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { ROOT } from './data.js';

export const MAIN = join(ROOT, 'dist/cli/main.js');

function launch(args, { input = '', main = MAIN, ...options } = {}) {
  const child = spawn(process.execPath, [main, ...args], options);
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text;
    });
  }
  child.stdin.on('error', () => {}).end(input);
  const ended = once(child, 'close').then(([status]) => ({ status, ...output }));
  return { child, output, ended };
}

/** Gives `status`, `stdout` and `stderr`. `options` takes `input`, `cwd`, `env` and another `main`. */
export const airlock = (args, options) => launch(args, options).ended;

/** Adds --json, and gives the printed object with `status`. */
export async function airlockJson(args, options) {
  const { status, stdout } = await airlock([...args, '--json'], options);
  return { ...JSON.parse(stdout), status };
}

/** Starts a daemon and waits for its address, which it gives as `url`. */
export async function startDaemon(args, options) {
  const { child, output, ended } = launch(args, options);
  const url = await new Promise((resolve, reject) => {
    child.stdout.on('data', () => {
      const found = /((?:https?:|tcp:|unix:)\S+)\s/.exec(output.stdout);
      if (found) resolve(found[1]);
    });
    ended.then(({ stderr }) => reject(new Error(`airlock ${args[0]} ended: ${stderr}`)));
  });
  const stop = (signal = 'SIGTERM') => {
    child.kill(signal);
    return ended;
  };
  return { url, child, output, ended, stop };
}
