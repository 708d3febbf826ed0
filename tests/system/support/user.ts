// Runs a program as someone who has installed a package would.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

// `npm run` hands down this project's settings, which a user does not have.
const INHERITED =
  /^(?:npm_(?!config_(?:registry|userconfig|cache)$)|ORT_|ONNXRUNTIME_|AIRLOCK_|VITEST)/i;
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !INHERITED.test(name)),
);

export async function run(cwd, command, ...args) {
  const options = { cwd, env, maxBuffer: 64 << 20 };
  const { stdout } = await promisify(execFile)(command, args, options).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`);
  });
  return stdout;
}
