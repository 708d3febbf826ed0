// The image's command, started as Nitro's init starts it, and the relay, joined by vsock.
import { readFileSync } from 'node:fs';
import { DEVICE_TRUST, IMAGE, start, until } from './processes.mjs';

const URL = 'http://127.0.0.1:8080';
const TRUST = '/tmp/relay/trust.json';

const airlock = (...args) => start(process.execPath, ['/airlock/dist/cli/main.js', ...args]);
const isReady = () =>
  fetch(`${URL}/v2/health/ready`).then(
    ({ ok }) => ok,
    () => false,
  );

/** Records the calls that reach for a socket or a file, from every thread and child. */
function traced(log, command) {
  const env = Object.fromEntries(IMAGE.Env.map((entry) => entry.split(/=(.*)/s, 2)));
  const calls = '--trace=%network,%file,io_uring_setup';
  const strace = ['--follow-forks', '--seccomp-bpf', '-qq', calls, `--output=${log}`];
  return start('/bin/strace', [...strace, '/bin/chroot', '/rootfs', ...command], { env });
}

async function inferThroughNewRelay(enclave, bundle) {
  const relay = airlock(
    'relay',
    '--enclave=vsock://1:5000',
    `--trust=${DEVICE_TRUST}`,
    '--data=/tmp/relay',
    '--port=8080',
  );
  await until(isReady, relay, enclave);
  const text = '--text=Win a FREE prize now!!! Click here to claim your money';
  const infer = airlock('infer', URL, `--trust=${TRUST}`, text, `--bundle=${bundle}`, '--json');
  const { status, stdout } = await infer.ended;
  if (status !== 0) throw new Error(`infer failed: ${stdout}`);
  const plaintext = await fetch(`${URL}/v2/models/spam-classifier/infer`, {
    method: 'POST',
    body: '{"inputs":[{"name":"text","datatype":"BYTES","shape":[1],"data":["hello"]}]}',
  });
  const seen = { bundle: readFileSync(bundle, 'utf8'), plaintext: await plaintext.text() };
  relay.child.kill('SIGTERM');
  await relay.ended;
  return seen;
}

export async function observe() {
  const enclave = traced('/tmp/enclave.trace', IMAGE.Cmd);
  const first = await inferThroughNewRelay(enclave, '/tmp/first.json');
  const second = await inferThroughNewRelay(enclave, '/tmp/second.json');
  // The first call in the trace is by strace's child, which became the enclave.
  process.kill(Number.parseInt(readFileSync('/tmp/enclave.trace', 'utf8'), 10), 'SIGTERM');
  const { status } = await enclave.ended;

  const leak = `fs.writeFileSync('/tmp/leak', ''); net.connect('/tmp/nobody').on('error', () => {})`;
  await traced('/tmp/control.trace', [IMAGE.Cmd[0], '--eval', leak]).ended;
  const [trust, trace, controlTrace] = [TRUST, '/tmp/enclave.trace', '/tmp/control.trace'].map(
    (path) => readFileSync(path, 'utf8'),
  );
  return { first, second, status, trust, trace, controlTrace };
}
