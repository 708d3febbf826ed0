// Runs what a page of the manual shows, as its reader would.
import { spawn } from 'node:child_process';
import { once } from 'node:events';

/** A new user's environment: this one, without what npm and the tests have put there. */
export const userEnv = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^npm_(?:package|lifecycle|config_local_prefix)|^AIRLOCK_|^NODE_ENV/.test(name),
  ),
);

/** Leaves it running in a process group of its own, and gives the function that stops it. */
export async function keepRunning(line, { cwd, env }) {
  const child = spawn('sh', ['-c', line], {
    cwd,
    env,
    detached: true,
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  const ended = once(child, 'close');
  let output = '';
  await new Promise((resolve, reject) => {
    child.stdout.on('data', (text) => {
      output += text;
      if (output.includes('http://')) resolve();
    });
    ended.then(() => reject(new Error(`${line} ended: ${output}`)));
  });
  return () => process.kill(-child.pid, 'SIGINT') && ended;
}
